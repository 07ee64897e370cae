import type { IncomingMessage } from 'node:http';
import { parse, serialize } from 'hono/utils/cookie';
import { TIMES } from '../../protocol/limits';
import type { Services } from '../services';

type Parts = Pick<Services, 'tokens'>;

const LIFETIMES = { browser: TIMES.browserSession, 'trusted-browser': TIMES.trustedBrowser };
export type CookieKind = keyof typeof LIFETIMES;

/** Cookies are not separated by port, so the name has a suffix that differs between gateways on one host. */
function cookieName({ tokens }: Parts, kind: CookieKind): string {
  return `clawdia-${kind}-${tokens.derive('cookie').slice(0, 8)}`;
}

export function readCookie(
  services: Parts,
  { headers }: IncomingMessage,
  kind: CookieKind,
): string | undefined {
  const name = cookieName(services, kind);
  return parse(headers.cookie ?? '', name)[name];
}

/** A `Set-Cookie` value. An empty token clears the cookie. */
export function writeCookie(services: Parts, kind: CookieKind, token: string, origin: string): string {
  return serialize(cookieName(services, kind), token, {
    httpOnly: true,
    sameSite: 'Strict',
    secure: origin.startsWith('https:'),
    path: '/',
    maxAge: token ? LIFETIMES[kind] / 1000 : 0,
  });
}
