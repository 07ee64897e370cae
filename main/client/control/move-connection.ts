import { ClawdiaError, hasCode } from '../../protocol/errors';
import { shellWord } from '../../protocol/text/text';
import { type Connection, isHome, keyOf, movedTo, searchKey } from '../profile/connections';
import type { Profile } from '../profile/profile';
import { reach } from '../transport/open-address';
import { keyBehind } from '../transport/prove-gateway';
import { routeTo } from '../transport/route';
import { withDeadline } from '../transport/with-stream';
import { dial } from './handshake';

export interface Place {
  url: string;
  ssh?: string;
}

/**
 * Returns whichever of `keys` the gateway at `place` proves that it holds, if any. The gateway is sent
 * nothing but a nonce.
 */
export async function provenAt(profile: Profile, { url, ssh }: Place, keys: string[], signal?: AbortSignal) {
  const route = await routeTo(profile, profile.connections.at(url, ssh), { signal });
  return withDeadline({ ...route, bearer: undefined }, async (over) => {
    const reached = await reach({ ...route, bearer: undefined }, url, over);
    try {
      if (reached.pin && keys.includes(reached.pin)) return reached.pin;
      const behind = await keyBehind(
        reached,
        profile.connections.remotes().some((one) => isHome(one, url)),
      );
      return keys.find((key) => key === behind);
    } finally {
      reached.stream.destroy();
    }
  });
}

export function notThatGateway({ url }: Place, name: string): ClawdiaError {
  return new ClawdiaError(
    'CERTIFICATE_MISMATCH',
    `What answers at ${url} did not prove the key of ${name}. Nothing was sent, and nothing has changed.`,
    'Check the address. Behind a proxy, the gateway needs that address as its --public-url.',
  );
}

async function settle(profile: Profile, connection: Connection, { url, ssh }: Place): Promise<Connection> {
  const there = profile.connections.at(url, ssh);
  // A command that was aimed at the new address may have left an entry that never became a member.
  const stray = there.endpoint !== connection.endpoint && there.roles.length === 0;
  const wasCurrent = stray && profile.connections.current().endpoint === there.endpoint;
  if (stray && profile.connections.saved(there.endpoint)) await profile.forget(there);
  const moved = { ...movedTo(connection, url), ssh, key: keyOf(connection), moved: true };
  await profile.connections.save(moved);
  if (wasCurrent) await profile.connections.use(moved);
  return moved;
}

export async function moveConnection(
  profile: Profile,
  connection: Connection,
  place: Place,
): Promise<Connection> {
  const key = keyOf(connection);
  if (!key) {
    throw new ClawdiaError(
      'CONFLICT',
      `This machine does not know the key of ${connection.name}, so it cannot tell that gateway from another.`,
      `It learns the key when it next reaches an upgraded Clawdia gateway. Otherwise run \`clawdia join ${shellWord(place.url)}\`.`,
    );
  }
  if (!(await provenAt(profile, place, [key]))) throw notThatGateway(place, connection.name);
  return settle(profile, connection, place);
}

/**
 * Returns the connection for whichever gateway answers at an address that the user gave. If that gateway was
 * joined at another address, its connection is moved here. If it has taken the place of a joined gateway, the
 * old one is searched for, so that the new one gets a connection and keys of its own. If nothing answers,
 * what is known of the address is returned.
 */
export async function gatewayAt(profile: Profile, place: Place, signal?: AbortSignal): Promise<Connection> {
  const { connections } = profile;
  const there = connections.at(place.url, place.ssh);
  const joined = [there, ...connections.remotes()].filter((one) => one.roles.length > 0 && keyOf(one));
  if (joined.length === 0) return there;
  const key = await provenAt(
    profile,
    place,
    joined.flatMap((one) => keyOf(one) ?? []),
    signal,
  ).then(
    (proven) => proven ?? 'another',
    (error) => (hasCode(error, 'CANCELLED') ? Promise.reject(error) : undefined),
  );
  const known = joined.find((one) => keyOf(one) === key);
  if (known) return known === there ? there : settle(profile, known, place);
  const [role] = there.roles;
  if (!key || !role || !searchKey(there)) return there;
  await dial(profile, there, { role, signal }).then(
    ({ control }) => control.close(),
    () => {},
  );
  return connections.at(place.url, place.ssh);
}
