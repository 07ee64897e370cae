import * as z from 'zod';
import { ClawdiaError, type ErrorCode } from '../../protocol/errors';
import { parseReply } from '../../protocol/wire/replies';
import { exchange, type HttpReply } from './http-exchange';
import { nameOf, type Opened, type Route } from './route';
import { withStream } from './with-stream';

const errorBody = z.lazy(() =>
  z.object({
    error: z.object({ code: z.string(), message: z.string(), hint: z.string().optional() }).loose(),
  }),
);

/**
 * Turns a failed HTTP reply into an error: the gateway's own if the body holds one. Any other 401 or 403 is
 * taken to come from a proxy in front of it.
 */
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

/**
 * Sends one request on a new connection. `content` builds the body after the TLS handshake, so that it can
 * sign the certificate's pin.
 */
export function send(
  route: Route,
  path: string,
  content?: (opened: Opened) => URLSearchParams | object,
): Promise<HttpReply> {
  return withStream(route, (opened) => exchange(opened, path, content?.(opened)));
}

export function expectReply<S extends z.ZodType>(reply: HttpReply, schema: S, route: Route): z.output<S> {
  // A page that is not JSON comes from something other than a gateway.
  if (reply.status !== 200 || reply.body === undefined) throw refusalIn(reply, route);
  return parseReply(schema, reply.body, 'reply');
}
