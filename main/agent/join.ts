import { type Dialled, dial } from '../client/control/handshake';
import { gatewayAt } from '../client/control/move-connection';
import { completePairing } from '../client/joining/enrol';
import type { Connection } from '../client/profile/connections';
import { EMBEDDED } from '../client/profile/connections';
import { leadsHome, usesOwnGateway } from '../client/profile/own-gateway';
import type { Profile } from '../client/profile/profile';
import { sleep } from '../platform/clock';
import { ClawdiaError, hasCode } from '../protocol/errors';
import { TIMES } from '../protocol/limits';
import type { Destination } from '../protocol/pairing/links';
import type { Role } from '../protocol/records/scopes';
import { joinByCode } from './join-by-code';
import type { JoinOptions, Waiting } from './join-options';

export interface Joined {
  connection: Connection;
  deviceId: string;
  /** True if this machine already knew the gateway at another address. */
  moved?: boolean;
  vault?: { setUp: boolean; collections: string[]; use?: string[]; waiting: boolean };
}

/** How often a waiting machine retries. It is short so that joining ends within a second of the approval. */
const KNOCK_EVERY_MS = 400;

/**
 * The connection for a destination, with the certificate pin and owner key from its invite link filled in. A
 * link never overrides an earlier pin, and one that names another owner is refused.
 */
export function connectionFor(
  profile: Profile,
  { url, pin, ownerKey }: Destination,
  ssh?: string,
  known = profile.connections.at(url, ssh),
): Connection {
  if (known.ownerKey && ownerKey && known.ownerKey !== ownerKey) {
    const hint =
      'Only if you know that the gateway was set up afresh: forget it with `clawdia connections remove`, then join again.';
    throw new ClawdiaError(
      'OWNER_CHANGED',
      'The invite names another owner than the one this machine pinned for that address.',
      hint,
    );
  }
  return { ...known, pin: known.pin ?? pin, ownerKey: known.ownerKey ?? ownerKey };
}

/**
 * Joins by invite, by user code or by knocking (asking, then waiting for approval). Resolves once this
 * machine has connected as a member.
 */
export async function join(
  profile: Profile,
  destination: Destination,
  options: JoinOptions,
): Promise<Joined> {
  const { role, name, signal } = options;
  const place = { url: destination.url, ssh: options.ssh };
  const usual = profile.connections.at(place.url, place.ssh);
  const known = await gatewayAt(profile, place, signal);
  const moved = known.roles.length > 0 && known.endpoint !== usual.endpoint;
  let connection = connectionFor(profile, destination, options.ssh, known);
  if (await leadsHome(profile, connection, signal))
    return finish(profile, await dial(profile, EMBEDDED, { role: 'operator' }));
  if (!connection.roles.includes('operator'))
    connection = { ...connection, asksControl: role === 'operator' };
  if (destination.token) {
    const invite = { token: destination.token, role, path: '/api/auth/pair-complete', name, signal };
    connection = await completePairing(profile, connection, invite).catch(async (error) => {
      // An earlier try may have succeeded and lost its reply. This machine is then a member already, and can
      // connect with its key alone.
      if (!hasCode(error, 'INVITE_SPENT', 'UNREACHABLE', 'TIMEOUT')) throw error;
      const member = await dial(profile, connection, { role, signal }).catch(() => Promise.reject(error));
      member.control.close();
      return member.connection;
    });
  } else if (options.code && !(moved && (await isMember(profile, connection, role))))
    connection = await joinByCode(profile, connection, options);

  const dialled = await knock(profile, connection, options, destination.bootstrapToken);
  return { ...(await finish(profile, dialled, role)), moved };
}

function isMember(profile: Profile, connection: Connection, role: Role): Promise<boolean> {
  return dial(profile, connection, { role }).then(
    ({ control }) => {
      control.close();
      return true;
    },
    () => false,
  );
}

async function finish(profile: Profile, { control, connection }: Dialled, role?: Role): Promise<Joined> {
  try {
    const current = role ? await dropLostRoles(profile, connection, role) : connection;
    if (role) await profile.connections.prefer(current, await usesOwnGateway(profile));
    const vault = control.hello.clawdia?.mode === 'full' ? await control.call('vault.access', {}) : undefined;
    return {
      connection: current,
      deviceId: profile.identities.find(current.endpoint)?.deviceId ?? '',
      vault,
    };
  } finally {
    control.close();
  }
}

/**
 * Forgets this machine's other saved role if the gateway refuses it. A revoked machine that joins again has
 * only the role that it has just been given.
 */
async function dropLostRoles(profile: Profile, connection: Connection, joinedAs: Role): Promise<Connection> {
  const role = connection.roles.find((held) => held !== joinedAs);
  if (!role || connection.product !== 'clawdia') return connection;
  try {
    (await dial(profile, connection, { role })).control.close();
    return connection;
  } catch (error) {
    if (!isStaleToken(error) && !hasCode(error, 'DEVICE_NOT_PAIRED')) return connection;
    return profile.dropRole({ ...connection, asksControl: joinedAs === 'operator' }, role);
  }
}

async function knock(
  profile: Profile,
  first: Connection,
  options: JoinOptions,
  bootstrapToken?: string,
): Promise<Dialled> {
  const { clock } = profile;
  const { role, timeoutMs = TIMES.joining, signal } = options;
  const startedAt = performance.now();
  let connection = first;
  let waitingOn: string | undefined;
  let shownWords: string | undefined;
  let answeredAt = 0;
  let droppedToken = false;
  for (;;) {
    try {
      return await dial(profile, connection, { ...options, knock: true, bootstrapToken, waitingOn });
    } catch (error) {
      if (hasCode(error, 'PAIRING_REQUIRED')) {
        const { requestId, command, checkWords } = error.details as unknown as Waiting;
        // The check words change when a blind gateway gets its first owner. They are then shown again, so
        // that the person compares the current ones.
        if (requestId !== waitingOn || checkWords !== shownWords)
          options.onWaiting({ requestId, command, checkWords });
        [waitingOn, shownWords] = [requestId, checkWords];
        answeredAt = performance.now();
        connection = profile.connections.latest(connection);
      } else if (isStaleToken(error) && !droppedToken && (await profile.secret(connection, role))) {
        // The token is dropped only once, or a gateway that refuses its own fresh tokens would cause an
        // endless loop.
        droppedToken = true;
        await profile.drop(connection, role);
        continue;
      } else {
        // The gateway may only be restarting, so keep trying for as long as it keeps a pending request.
        const mayReturn =
          waitingOn &&
          hasCode(error, 'UNREACHABLE', 'DISCONNECTED', 'TIMEOUT') &&
          performance.now() - answeredAt < TIMES.request;
        if (!mayReturn) throw error;
      }
    }
    if (performance.now() - startedAt > timeoutMs)
      throw new ClawdiaError(
        'TIMEOUT',
        'Nobody approved this machine in time.',
        'Run the command again when the owner is ready.',
      );
    await sleep(clock, KNOCK_EVERY_MS, signal);
  }
}

function isStaleToken(error: unknown): boolean {
  return hasCode(
    error,
    'AUTH_TOKEN_MISMATCH',
    'AUTH_DEVICE_TOKEN_MISMATCH',
    'AUTH_SCOPE_MISMATCH',
    'DEVICE_REVOKED',
  );
}
