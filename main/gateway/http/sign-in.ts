import * as z from 'zod';
import { signIn } from '../../membership/browsers';
import type { Device } from '../../membership/devices';
import { allowsPasskeys } from '../../membership/passkeys';
import { tokenField } from '../../protocol/fields';
import { parseAs } from '../../protocol/json';
import { notSignedIn } from '../calls/caller';
import { type CookieKind, readCookie, writeCookie } from '../calls/cookies';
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

/** Returns the browser's device record if the request has a valid cookie of this kind. */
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

  // The token is in the sign-in link's URL fragment, which link previews and server logs never see. The
  // page's script reads it and posts it here.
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

  // Signing out revokes the browser's device, so that any stolen copy of its cookies stops working too.
  app.post('/api/auth/sign-out', async (c) => {
    const { deviceId, displayName } = await requireTrusted(hub, c);
    await hub.revocation.signOut({ name: displayName, via: 'signing out', scopes: [], deviceId }, deviceId);
    return setCookies(hub, c, undefined);
  });
}
