import * as z from 'zod';
import { signIn } from '../../membership/browsers';
import type { Device } from '../../membership/devices';
import { allowsPasskeys } from '../../membership/passkeys';
import { tokenField } from '../../protocol/fields';
import { parseAs } from '../../protocol/json';
import { notSignedIn } from '../caller';
import { type CookieKind, readCookie, writeCookie } from '../cookies';
import type { Hub } from '../hub';
import { type App, type Exchange, readJson, requireOurPage } from './exchange';

type Parts = Pick<
  Hub,
  | 'audit'
  | 'clock'
  | 'credentials'
  | 'database'
  | 'devices'
  | 'invites'
  | 'passkeys'
  | 'revocation'
  | 'tokens'
>;

const RENEW = 'renew the session';

/** The browser that a cookie stands for, if the cookie is good. */
async function browserBy(
  hub: Parts,
  { env: { incoming } }: Exchange,
  kind: CookieKind,
): Promise<Device | undefined> {
  const holder = await hub.credentials.check(kind, readCookie(hub, incoming, kind) ?? '');
  return typeof holder === 'string' ? undefined : holder.device;
}

async function requireTrusted(hub: Parts, c: Exchange): Promise<Device> {
  requireOurPage(c);
  const device = await browserBy(hub, c, 'trusted-browser');
  if (!device) throw notSignedIn();
  return device;
}

async function setCookies(
  hub: Parts,
  c: Exchange,
  device: Device | undefined,
  fromLink = false,
): Promise<Response> {
  const { source } = c.env;
  for (const kind of ['browser', 'trusted-browser'] as const) {
    const token = device ? await hub.credentials.issue(kind, device, 'operator', fromLink) : '';
    c.header('set-cookie', writeCookie(hub, kind, token, source.origin), { append: true });
  }
  return c.json({ signedIn: device !== undefined });
}

export function signInRoutes(app: App, hub: Parts): void {
  app.get('/api/auth/session', async (c) => {
    const trusted = await browserBy(hub, c, 'trusted-browser');
    const renewable = Boolean(trusted?.passkey) && allowsPasskeys(c.env.source.origin);
    return c.json({ signedIn: (await browserBy(hub, c, 'browser')) !== undefined, renewable });
  });

  // A POST by the page's script: the token is in the link's fragment, which no preview or log sees.
  app.post('/api/auth/sign-in', async (c) => {
    const { source, incoming } = c.env;
    requireOurPage(c);
    const { token } = parseAs(z.object({ token: tokenField }), await readJson(c), 'body');
    const visitor = {
      userAgent: c.req.header('user-agent') ?? '',
      remoteIp: source.address,
      marker: readCookie(hub, incoming, 'trusted-browser'),
    };
    return setCookies(hub, c, await signIn(hub, token, visitor), true);
  });

  app.post('/api/auth/renew-options', async (c) =>
    c.json(await hub.passkeys.assertionOptions(await requireTrusted(hub, c), c.env.source.origin, RENEW)),
  );

  app.post('/api/auth/renew', async (c) => {
    const device = await requireTrusted(hub, c);
    await hub.passkeys.assert(device, c.env.source.origin, RENEW, (await readJson(c)).assertion);
    return setCookies(hub, c, device);
  });

  // Signing out revokes the browser, so that a copy of its cookies is worthless too.
  app.post('/api/auth/sign-out', async (c) => {
    const { deviceId, displayName } = await requireTrusted(hub, c);
    await hub.revocation.signOut({ name: displayName, via: 'signing out', scopes: [], deviceId }, deviceId);
    return setCookies(hub, c, undefined);
  });
}
