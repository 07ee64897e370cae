import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Hono, Context as HonoContext } from 'hono';
import { ClawdiaError } from '../../protocol/errors';
import { parseJson } from '../../protocol/json';
import { LIMITS } from '../../protocol/limits';
import type { MethodName, ResultOf } from '../../protocol/methods/table';
import { httpProof } from '../../protocol/wire/proofs';
import type { Call } from '../calls/call';
import {
  browserCaller,
  type Caller,
  deviceCaller,
  isSharedToken,
  notSignedIn,
  ownerCaller,
  proofRequired,
  requireHolder,
  sharedCaller,
} from '../calls/caller';
import { readCookie } from '../calls/cookies';
import type { RequestSource } from '../calls/request-source';
import type { Hub } from '../hub';

type Parts = Pick<
  Hub,
  | 'clock'
  | 'credentials'
  | 'devices'
  | 'dispatch'
  | 'nonces'
  | 'peers'
  | 'sharedToken'
  | 'sharedTokenGuesses'
  | 'tokens'
  | 'vault'
>;

interface Environment {
  Bindings: { incoming: IncomingMessage; outgoing: ServerResponse; source: RequestSource; hub: Parts };
}
export type App = Hono<Environment>;
export type Exchange = HonoContext<Environment>;

/** Reads the body as text. The size limit applies to the bytes received, whatever `Content-Length` claims. */
export async function readBody({ env: { incoming } }: Exchange): Promise<string> {
  const tooLarge = () =>
    new ClawdiaError('TOO_LARGE', `The body is over ${LIMITS.httpBodyBytes} bytes.`, 'Send less.');
  if (Number(incoming.headers['content-length']) > LIMITS.httpBodyBytes) throw tooLarge();
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of incoming.iterator({ destroyOnReturn: false })) {
    size += chunk.length;
    if (size > LIMITS.httpBodyBytes) throw tooLarge();
    chunks.push(chunk);
  }
  return Buffer.concat(chunks).toString();
}

export async function readJson(exchange: Exchange): Promise<Record<string, unknown>> {
  const text = await readBody(exchange);
  const value = text.trim() ? parseJson(text) : {};
  if (typeof value === 'object' && value && !Array.isArray(value)) return value as Record<string, unknown>;
  throw new ClawdiaError('INVALID_REQUEST', 'The body is not a JSON object.', 'Send one JSON object.');
}

/**
 * Guards against cross-site request forgery. Browsers attach cookies automatically, so any request other than
 * a GET must come from the gateway's own page.
 */
export function requireOurPage({ env, req }: Exchange): void {
  if (req.method === 'GET' || env.source.fromOurPage) return;
  throw new ClawdiaError(
    'ORIGIN_NOT_ALLOWED',
    'This request does not come from the gateway’s own page.',
    'Open the gateway’s own page.',
  );
}

async function identify(exchange: Exchange): Promise<Caller> {
  const { hub, source, incoming } = exchange.env;
  if (source.owner) return ownerCaller(hub, 'http');
  const bearer = /^Bearer +(\S+)$/i.exec(incoming.headers.authorization ?? '')?.[1];
  const cookie = readCookie(hub, incoming, 'browser');
  // The cookie takes precedence, because a reverse proxy may use the Authorization header for its own login.
  const session = await hub.credentials.check('browser', cookie ?? bearer ?? '');
  if (typeof session !== 'string') {
    if (cookie) requireOurPage(exchange);
    return browserCaller(hub, session);
  }
  if (!bearer) throw notSignedIn();
  if (isSharedToken(hub, bearer, source)) return sharedCaller(['operator.admin'], 'http');
  const holder = await requireHolder(hub, bearer);
  const { publicKey } = holder.device;
  if (publicKey) {
    const [nonce, signature] = exchange.req.header('clawdia-proof')?.split(' ') ?? [];
    if (!nonce || !signature) throw proofRequired();
    hub.nonces.prove(nonce, publicKey, httpProof(nonce, exchange.req.method, exchange.req.path), signature);
  }
  if (hub.credentials.isDueForRenewal(holder))
    exchange.header('clawdia-token', await hub.credentials.issue('device', holder.device, holder.role));
  return deviceCaller(hub, holder, 'http');
}

export async function callerOf(exchange: Exchange): Promise<Caller> {
  const caller = await identify(exchange);
  exchange.env.hub.peers.unauthenticated.trust(exchange.env.incoming.socket);
  return caller;
}

/**
 * Authenticates an HTTP request and calls a method as its sender. The body is read only after authentication.
 */
export async function callMethod<Name extends MethodName>(
  exchange: Exchange,
  name: Name,
  params: () => unknown = () => readJson(exchange),
  reader?: (caller: Caller) => ReturnType<NonNullable<Call['reader']>>,
): Promise<ResultOf<Name>> {
  const { hub, source } = exchange.env;
  const caller = await callerOf(exchange);
  return (await hub.dispatch(name, await params(), {
    caller,
    source,
    reader: reader && (() => reader(caller)),
  })) as ResultOf<Name>;
}
