import * as z from 'zod';
import { signIn } from '../../membership/browsers';
import type { Device } from '../../membership/devices';
import { allowsPasskeys } from '../../membership/passkeys';
import { tokenField } from '../../protocol/fields';
import { parseAs } from '../../protocol/json';
import { notSignedIn } from '../caller';
import { type CookieKind, readCookie, writeCookie } from '../cookies';
import { type App, type Exchange, readJson, requireOurPage } from './exchange';

const RENEW = 'renew the session';

/** The browser that a cookie stands for, if the cookie is good. */
async function browserBy(
  { env: { hub, incoming } }: Exchange,
  kind: CookieKind,
): Promise<Device | undefined> {
  const holder = await hub.credentials.check(kind, readCookie(hub, incoming, kind) ?? '');
  return typeof holder === 'string' ? undefined : holder.device;
}

async function requireTrusted(c: Exchange): Promise<Device> {
  requireOurPage(c);
  const device = await browserBy(c, 'trusted-browser');
  if (!device) throw notSignedIn();
  return device;
}

async function setCookies(c: Exchange, device: Device | undefined, fromLink = false): Promise<Response> {
  const { hub, arrival } = c.env;
  for (const kind of ['browser', 'trusted-browser'] as const) {
    const token = device ? await hub.credentials.issue(kind, device, 'operator', fromLink) : '';
    c.header('set-cookie', writeCookie(hub, kind, token, arrival.origin), { append: true });
  }
  return c.json({ signedIn: device !== undefined });
}

export function signInRoutes(app: App): void {
  app.get('/api/auth/session', async (c) => {
    const trusted = await browserBy(c, 'trusted-browser');
    const renewable = Boolean(trusted?.passkey) && allowsPasskeys(c.env.arrival.origin);
    return c.json({ signedIn: (await browserBy(c, 'browser')) !== undefined, renewable });
  });

  // A POST by the page's script: the token is in the link's fragment, which no preview or log sees.
  app.post('/api/auth/sign-in', async (c) => {
    const { hub, arrival, incoming } = c.env;
    requireOurPage(c);
    const { token } = parseAs(z.object({ token: tokenField }), await readJson(c), 'body');
    const visitor = {
      userAgent: c.req.header('user-agent') ?? '',
      remoteIp: arrival.address,
      marker: readCookie(hub, incoming, 'trusted-browser'),
    };
    return setCookies(c, await signIn(hub, token, visitor), true);
  });

  app.post('/api/auth/renew-options', async (c) =>
    c.json(await c.env.hub.passkeys.assertionOptions(await requireTrusted(c), c.env.arrival.origin, RENEW)),
  );

  app.post('/api/auth/renew', async (c) => {
    const device = await requireTrusted(c);
    await c.env.hub.passkeys.assert(device, c.env.arrival.origin, RENEW, (await readJson(c)).assertion);
    return setCookies(c, device);
  });

  // Signing out revokes the browser, so that a copy of its cookies is worthless too.
  app.post('/api/auth/sign-out', async (c) => {
    const { deviceId, displayName } = await requireTrusted(c);
    await c.env.hub.revocation.signOut(
      { name: displayName, via: 'signing out', scopes: [], deviceId },
      deviceId,
    );
    return setCookies(c, undefined);
  });
}
