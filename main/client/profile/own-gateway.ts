// What joining another gateway needs to know about this machine's own.
import { existsSync } from 'node:fs';
import * as z from 'zod';
import { hasCode } from '../../protocol/errors';
import { hostAndPort, isLoopbackHost } from '../../protocol/pairing/address';
import type { GatewayStatus } from '../../protocol/records/views';
import { LOCAL } from '../../storage/keys/identity';
import { dial } from '../control/handshake';
import { send } from '../transport/http';
import { routeTo } from '../transport/route';
import { type Connection, EMBEDDED } from './connections';
import type { Profile } from './profile';

type Own = NonNullable<GatewayStatus['clawdia']>;

/** The status of this machine's own gateway, or undefined if none is running. */
export async function ownStatus(profile: Profile): Promise<Own | undefined> {
  if (!profile.connections.hasEmbedded) return undefined;
  try {
    const { control } = await dial(profile, EMBEDDED, { role: 'operator' });
    return (await control.call('gateway.status', {}).finally(() => control.close())).clawdia;
  } catch {
    return undefined;
  }
}

/**
 * True where an address leads to this machine's own gateway, of which it is a member already. A blind
 * gateway gives its machine no keys, so that machine may join it like any other.
 */
export async function leadsHome(
  profile: Profile,
  connection: Connection,
  signal?: AbortSignal,
): Promise<boolean> {
  const own = profile.identities.find(LOCAL) && (await ownStatus(profile));
  if (!own) return false;
  if (!own.instance) return !connection.ssh && isAddressOf(own, connection.url);
  const route = await routeTo(profile, connection, { sendsSecret: false, signal });
  const reply = await send(route, '/api/auth/nonce').catch((error) => {
    if (hasCode(error, 'TIMEOUT', 'CANCELLED')) throw error;
  });
  return z.object({ instance: z.literal(own.instance) }).safeParse(reply?.body).success;
}

/** Recognises this machine's gateway by its address, for an older release that has no instance id. */
function isAddressOf(own: Own, url: string): boolean {
  const { host, port } = hostAndPort(url);
  const local = isLoopbackHost(host) || own.network.addresses.some(({ address }) => address === host);
  return (
    url === own.network.url ||
    (local && [own.url, own.network.url].some((known) => hostAndPort(known).port === port))
  );
}

/**
 * Whether this machine's own gateway is in use. The app starts one on every machine, so one with no vault and
 * no other member does not count.
 */
export async function usesOwnGateway(profile: Profile): Promise<boolean> {
  const own = await ownStatus(profile);
  if (own) return own.vaultSetUp || own.paired > 1;
  return existsSync(profile.headPath(EMBEDDED));
}
