import type { Clock } from '../platform/clock';
import { randomToken, sha256Hex } from '../platform/keys/signing';
import type { Audit } from '../storage/audit';
import { subjectOf } from '../storage/audit';
import type { Database } from '../storage/sql/database';
import type { Credentials } from './credentials';
import { type Device, type Devices, makerOf, newTokenId } from './devices';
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
  /** The browser's `trusted-browser` cookie, if it has signed in before. */
  marker?: string;
}

/**
 * Redeems a sign-in link. The browser becomes a new device, or keeps its device id if it has a valid marker.
 */
export async function signIn(
  parts: {
    database: Database;
    invites: Invites;
    devices: Devices;
    credentials: Credentials;
    audit: Audit;
    clock: Clock;
  },
  token: string,
  { userAgent, remoteIp, marker }: Visitor,
): Promise<Device> {
  const { database, invites, devices, credentials, audit, clock } = parts;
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
    const issuer = issuerOf(invite);
    const device: Device = {
      ...devices.admitted(applicant, { roles: ['operator'], scopes: invite.scopes }, 'sign-in', issuer),
      kind: 'browser',
      // The grant is replaced by exactly what this link gives. Its new token id voids earlier cookies, so
      // that they neither gain nor keep any right.
      grants: { operator: { scopes: invite.scopes, tokenId: newTokenId(), createdAtMs: clock.now() } },
      makers: makerOf(issuer).flatMap((maker) =>
        maker === deviceId ? (devices.get(deviceId)?.makers ?? []) : maker,
      ),
      mayGrant: invite.mayGrant,
      inviteId: invite.inviteId,
    };
    await devices.put(tx, device);
    await audit.record(tx, issuer, 'browser.signed-in', subjectOf(device), invite.scopes.join(', '));
    return device;
  });
}
