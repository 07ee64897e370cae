import { randomToken, sha256Hex } from '../platform/signing';
import type { Audit } from '../storage/audit';
import type { Database } from '../storage/database';
import type { Credentials } from './credentials';
import { type Device, type Devices, subjectOf } from './devices';
import { type Invites, issuerOf } from './invites';

const SYSTEMS = [
  ['iPhone', /iPhone/],
  ['iPad', /iPad/],
  ['Android', /Android/],
  ['Mac', /Macintosh/],
  ['Windows', /Windows/],
  ['Linux', /Linux/],
] as const;
const BROWSERS = [
  ['Edge', /Edg/],
  ['Firefox', /Firefox|FxiOS/],
  ['Chrome', /Chrome|CriOS/],
  ['Safari', /Safari/],
] as const;

function describeBrowser(userAgent: string): { displayName: string; platform: string } {
  const system = SYSTEMS.find(([, mark]) => mark.test(userAgent))?.[0];
  const browser = BROWSERS.find(([, mark]) => mark.test(userAgent))?.[0] ?? 'Browser';
  return { displayName: system ? `${browser} on ${system}` : browser, platform: system ?? 'browser' };
}

export interface Visitor {
  userAgent: string;
  remoteIp?: string;
  /** The trusted-browser marker, if it has signed in before. */
  marker?: string;
}

/** Spends a sign-in link. The browser becomes a device, or is recognised as the device that it already is. */
export async function signIn(
  parts: { database: Database; invites: Invites; devices: Devices; credentials: Credentials; audit: Audit },
  token: string,
  { userAgent, remoteIp, marker }: Visitor,
): Promise<Device> {
  const { database, invites, devices, credentials, audit } = parts;
  const invite = await invites.check('sign-in', token);
  return database.write(async (tx) => {
    await invites.spend(tx, invite);
    const known = marker ? await credentials.check('trusted-browser', marker) : 'invalid';
    const deviceId = typeof known === 'string' ? sha256Hex(randomToken()) : known.device.deviceId;
    const applicant = {
      deviceId,
      ...describeBrowser(userAgent),
      clientId: 'browser',
      clientMode: 'ui',
      remoteIp,
    };
    const device: Device = {
      ...devices.admitted(applicant, { roles: ['operator'], scopes: invite.scopes }, 'sign-in'),
      kind: 'browser',
    };
    await devices.put(tx, device);
    await audit.record(
      tx,
      issuerOf(invite),
      'browser.signed-in',
      subjectOf(device),
      invite.scopes.join(', '),
    );
    return device;
  });
}
