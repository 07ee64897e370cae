import { type IncomingMessage, request } from 'node:http';
import * as z from 'zod';
import { ClawdiaError, type ErrorCode } from '../protocol/errors';
import { parseJson } from '../protocol/json';
import { LIMITS } from '../protocol/limits';
import { parseReply } from '../protocol/replies';
import { nameOf, type Opened, type Route, withStream } from './transport';

export interface HttpReply {
  status: number;
  body: unknown;
  unvouchedPin?: string;
}

const errorBody = z.object({
  error: z.object({ code: z.string(), message: z.string(), hint: z.string().optional() }).loose(),
});

export function headersFor({ connection, bearer }: Route): Record<string, string> {
  return { host: new URL(connection.url).host, ...(bearer && { authorization: `Bearer ${bearer}` }) };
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

/** The gateway's own refusal where the body holds one. Any other 401 or 403 comes from something in front of it. */
export function refusalIn({ status, body }: HttpReply, route: Route): ClawdiaError {
  const ours = errorBody.safeParse(body).data?.error;
  if (ours?.hint) return new ClawdiaError(ours.code as ErrorCode, ours.message, ours.hint, ours);
  if (status === 401 || status === 403) {
    return new ClawdiaError(
      'AUTH_PROXY_REFUSED',
      `A proxy in front of ${nameOf(route)} refused the connection (HTTP ${status}).`,
      'Give its key: `clawdia connections add ADDRESS --bearer -`.',
    );
  }
  return new ClawdiaError(
    'UNREACHABLE',
    `${nameOf(route)} answered HTTP ${status}, which no gateway would.`,
    'Check the address, and that the gateway behind it is running.',
  );
}

/** One request on a connection of its own. The body is made once the certificate has been seen, so it can sign that. */
export function send(
  route: Route,
  path: string,
  content?: (opened: Opened) => URLSearchParams | object,
): Promise<HttpReply> {
  return withStream(route, async (opened) => {
    const body = content?.(opened);
    const isForm = body instanceof URLSearchParams;
    const type = body && {
      'content-type': isForm ? 'application/x-www-form-urlencoded' : 'application/json',
    };
    const options = {
      method: body ? 'POST' : 'GET',
      path: new URL(route.connection.url + path).pathname,
      headers: { ...headersFor(route), ...type },
      createConnection: () => opened.stream,
    };
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      request(options, resolve)
        .on('error', reject)
        .end(body && (isForm ? body.toString() : JSON.stringify(body)));
    });
    const reply = await readReply(response);
    opened.stream.destroy();
    return { ...reply, unvouchedPin: opened.unvouchedPin };
  });
}

export function expectReply<S extends z.ZodType>(reply: HttpReply, schema: S, route: Route): z.output<S> {
  // A page that is not JSON comes from something other than a gateway.
  if (reply.status !== 200 || reply.body === undefined) throw refusalIn(reply, route);
  return parseReply(schema, reply.body, 'reply');
}
