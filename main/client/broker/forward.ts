// Forwards one request from a local program, through the gateway or straight to its destination, and relays
// the reply.
import { type IncomingMessage, type ServerResponse, STATUS_CODES } from 'node:http';
import type { Duplex } from 'node:stream';
import type { Channel } from '../../broker/wire/channels';
import {
  endToEnd,
  type Headers,
  headText,
  pairsOf,
  type RequestHead,
  replyHead,
  UPGRADE,
} from '../../broker/wire/http-heads';
import { type Upstream, upstreamFailed } from '../../broker/wire/upstream';
import { ClawdiaError } from '../../protocol/errors';

/** A program's request. One for a WebSocket has its socket in place of a response. */
export type Asked = { request: IncomingMessage } & ({ response: ServerResponse } | { socket: Duplex });

export function bodyOf(asked: Asked): RequestHead['body'] {
  const { headers } = asked.request;
  if ('socket' in asked) return 'websocket';
  return headers['transfer-encoding'] ? 'chunked' : Number(headers['content-length'] ?? 0);
}

function isClosed(asked: Asked): boolean {
  return ('socket' in asked ? asked.socket : asked.response).destroyed;
}

/** Sends the head of the reply, and returns where its body goes. */
function begin(asked: Asked, status: number, headers: Headers): NodeJS.WritableStream {
  if ('response' in asked) {
    const { response } = asked;
    response.sendDate = false;
    response.writeHead(status, headers.flat());
    // Flush the headers without waiting for a stream's first event, but one tick later, so that a body that
    // is already here goes in the same write.
    setImmediate(() => response.writableEnded || response.flushHeaders());
    return response;
  }
  asked.socket.write(
    headText(`${status} ${STATUS_CODES[status]}`, [
      ...headers,
      ...(status === 101 ? UPGRADE : ([['Connection', 'close']] satisfies Headers)),
    ]),
  );
  return asked.socket;
}

/** Answers a request with an error, in the JSON shape in which the API providers' SDKs look for a message. */
export function refuse(asked: Asked, fault: ClawdiaError, more: Headers = []): void {
  const { code, message, hint, status, details } = fault;
  const body = JSON.stringify({
    type: 'error',
    error: { type: 'clawdia_error', code, message: `Clawdia: ${message} ${hint}`.trim() },
  });
  const wait: Headers = Number.isInteger(details.retryAfter)
    ? [['Retry-After', String(details.retryAfter)]]
    : [];
  const headers: Headers = [
    ['Content-Type', 'application/json'],
    ['Content-Length', String(Buffer.byteLength(body))],
    ...wait,
    ...more,
  ];
  if (!isClosed(asked)) begin(asked, status, headers).end(body);
  asked.request.unpipe().resume();
}

export function throughGateway(asked: Asked, channel: Channel, report: (fault: ClawdiaError) => void): void {
  const { request } = asked;
  const client = 'socket' in asked ? asked.socket : asked.response;
  let answered = false;
  channel.onHead = (raw) => {
    const { status, headers } = replyHead.parse(raw);
    channel.onHead = undefined;
    answered = true;
    channel.pipe(begin(asked, status, headers));
    if ('socket' in asked && status === 101) asked.socket.pipe(channel);
  };
  channel.once('error', (error) => {
    const fault = ClawdiaError.from(error);
    if (isClosed(asked)) return;
    report(fault);
    if (answered) client.destroy();
    else refuse(asked, fault);
  });
  channel.once('close', () => request.unpipe().resume());
  client.once('close', () => channel.destroy());
  if (isClosed(asked)) channel.destroy();
  else if (bodyOf(asked) === 0) channel.end();
  else if ('response' in asked) request.pipe(channel);
}

/** Forwards a request that carries no placeholder straight from this machine, bypassing the gateway. */
export function directly(asked: Asked, upstream: Upstream, origin: string, path: string): void {
  const { request } = asked;
  const client = 'socket' in asked ? asked.socket : asked.response;
  const framing: Headers =
    'socket' in asked ? UPGRADE : bodyOf(asked) === 'chunked' ? [['Transfer-Encoding', 'chunked']] : [];
  const headers = endToEnd(pairsOf(request.rawHeaders)).filter(([name]) => !/^host$/i.test(name));
  const outgoing = upstream.request(origin, request.method ?? 'GET', path, [...headers, ...framing]);
  let answered = false;
  const answer = (reply: IncomingMessage, body: NodeJS.ReadableStream) => {
    answered = true;
    body
      .on('error', () => client.destroy())
      .pipe(begin(asked, reply.statusCode ?? 502, endToEnd(pairsOf(reply.rawHeaders))));
  };
  outgoing.on('error', (error) => answered || refuse(asked, upstreamFailed(origin, error)));
  outgoing.once('response', (reply) => answer(reply, reply));
  client.once('close', () => outgoing.destroy());
  if ('response' in asked) {
    request.pipe(outgoing);
    return;
  }
  outgoing.end().once('upgrade', (reply, socket, early) => {
    if (early.length > 0) socket.unshift(early);
    answer(reply, socket);
    asked.socket.once('close', () => socket.destroy()).pipe(socket);
  });
}
