// One HTTP request on a stream that has been opened for it.
import { type IncomingMessage, request } from 'node:http';
import { parseJson } from '../../protocol/json';
import { LIMITS } from '../../protocol/limits';
import type { Opened } from './route';

export interface HttpReply {
  status: number;
  body: unknown;
  unvouchedPin?: string;
  /** The address that answered. */
  url?: string;
}

export function headersFor({ url, bearer }: Opened): Record<string, string> {
  return { host: new URL(url).host, ...(bearer && { authorization: `Bearer ${bearer}` }) };
}

export async function readReply(response: IncomingMessage): Promise<HttpReply> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of response) {
    size += chunk.length;
    if (size > LIMITS.httpBodyBytes) break;
    chunks.push(chunk);
  }
  const status = response.statusCode ?? 0;
  try {
    return { status, body: parseJson(Buffer.concat(chunks).toString()) };
  } catch {
    return { status, body: undefined };
  }
}

export async function exchange(
  opened: Opened,
  path: string,
  body?: URLSearchParams | object,
): Promise<HttpReply> {
  const isForm = body instanceof URLSearchParams;
  const type = body && { 'content-type': isForm ? 'application/x-www-form-urlencoded' : 'application/json' };
  const { pathname, search } = new URL(opened.url + path);
  const options = {
    method: body ? 'POST' : 'GET',
    path: pathname + search,
    headers: { ...headersFor(opened), ...type },
    createConnection: () => opened.stream,
  };
  const response = await new Promise<IncomingMessage>((resolve, reject) => {
    request(options, resolve)
      .on('error', reject)
      .end(body && (isForm ? body.toString() : JSON.stringify(body)));
  });
  const reply = await readReply(response);
  opened.stream.destroy();
  return { ...reply, unvouchedPin: opened.unvouchedPin, url: opened.url };
}
