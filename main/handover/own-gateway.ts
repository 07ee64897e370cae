// Moves a gateway from its owner's machine to another, or onto its owner's machine. Either way the owner
// keeps its existing keys.

import { cpSync, existsSync } from 'node:fs';
import { notThatGateway, type Place, provenAt } from '../client/control/move-connection';
import { Operator } from '../client/control/operator';
import type { Connection } from '../client/profile/connections';
import { EMBEDDED } from '../client/profile/connections';
import type { Profile } from '../client/profile/profile';
import type { Backup } from '../gateway/state/backup';
import { moveAside } from '../gateway/state/restore';
import { type Access, accessIn, presentAccess } from '../gateway/state/since-backup';
import { lockState, SECRETS } from '../gateway/state/state';
import { GatewayKey } from '../gateway/state/tls-key';
import { ClawdiaError, hasCode } from '../protocol/errors';
import { LOCAL } from '../storage/keys/identity';
import { isSetUp, signerWith } from '../vault/state';

const AGAIN = 'Back this gateway up again, restore that on the other machine, and run this again.';

export async function followOwnGateway(
  profile: Profile,
  place: Place,
): Promise<{ connection: Connection; keptIn?: string }> {
  const { stateDir, keystore, identities, connections } = profile;
  const release = lockOrExplain(stateDir);
  try {
    const [here, key, keys] = [
      presentAccess(stateDir),
      await GatewayKey.load(keystore),
      identities.find(LOCAL),
    ];
    if (!here || !key || !keys) {
      throw new ClawdiaError(
        'NOT_FOUND',
        'This machine has no gateway of its own that it is a member of, with its state in SQLite.',
        '`clawdia connections` lists the gateways that can be moved by name.',
      );
    }
    if (!(await provenAt(profile, place, [key.pin]))) throw notThatGateway(place, 'this machine’s gateway');
    const there = connections.at(place.url, place.ssh);
    if (there.roles.length > 0 && identities.find(there.endpoint)?.deviceId !== keys.deviceId) {
      throw new ClawdiaError(
        'CONFLICT',
        `This machine has joined ${there.name} as another device.`,
        'Forget that with `clawdia connections remove`, and run this again.',
      );
    }
    const { ownerKey } = here.settings;
    const moved: Connection = {
      ...there,
      product: 'clawdia',
      key: key.pin,
      moved: true,
      ownerKey,
      roles: EMBEDDED.roles,
    };
    await identities.copy(LOCAL, moved.endpoint);
    if (existsSync(profile.headPath(EMBEDDED))) cpSync(profile.headPath(EMBEDDED), profile.headPath(moved));
    const connection = await takeOver(profile, moved, here).catch(async (error) => {
      await profile.forget(moved);
      throw error;
    });
    await connections.use(connection);

    // Retire the local gateway. Two gateways with the same key would each attract some of the devices.
    const keptIn = await moveAside(profile, 'before-move');
    for (const secret of Object.values(SECRETS)) await keystore.delete(secret);
    await profile.resetIdentity(EMBEDDED);
    return { connection, keptIn };
  } finally {
    release();
  }
}

function lockOrExplain(stateDir: string): () => void {
  try {
    return lockState(stateDir);
  } catch (error) {
    if (!hasCode(error, 'GATEWAY_RUNNING')) throw error;
    throw new ClawdiaError(
      error.code,
      'This machine’s gateway is still running.',
      'Quit the app, or stop `clawdia gateway`, and run this again.',
    );
  }
}

/**
 * Checks that the restored gateway has every revocation and vault change made here, then does the re-key that
 * its restore left due.
 */
async function takeOver(profile: Profile, connection: Connection, here: Access): Promise<Connection> {
  const behind = (what: string) =>
    new ClawdiaError('CONFLICT', `${what} after the backup that the other gateway has.`, AGAIN);
  const operator = await Operator.connect(profile, connection).catch((error) => {
    if (!hasCode(error, 'OWNER_CHANGED')) throw error;
    throw new ClawdiaError(
      error.code,
      'The other machine made itself the owner.',
      'Restore the backup there again, with --keep-owner.',
    );
  });
  try {
    const { paired } = await operator.call('device.pair.list', {});
    const revoked = paired.find(({ deviceId }) => here.devices.get(deviceId)?.revokedAtMs !== undefined);
    if (revoked) throw behind(`${revoked.displayName} was revoked here`);
    for (const { deviceId, displayName, revokedAtMs } of here.devices.values())
      if (revokedAtMs === undefined && !paired.some((device) => device.deviceId === deviceId))
        profile.warn(`${displayName} is a member here and not there, so it must join again.`);
    const vault = await operator.remoteOwner().catch((error) => {
      throw hasCode(error, 'VAULT_ROLLBACK', 'VAULT_FORGED_LOG')
        ? behind('The vault was changed here')
        : error;
    });
    if (vault) await vault.rekey();
    else
      profile.warn(
        'This machine is not an owner. If there is a vault, run `clawdia vault rekey` on one that is.',
      );
    return operator.connection;
  } finally {
    operator.close();
  }
}

/**
 * Finds the saved connection through which this machine is an owner of the backup's gateway. Returns
 * undefined if there is none, or if this machine has a vault on its own gateway.
 */
export function homecoming(profile: Profile, backup: Backup): Connection | undefined {
  if (existsSync(profile.headPath(EMBEDDED))) return undefined;
  const { settings, vault } = accessIn(backup.tables);
  return profile.connections.remotes().find(({ endpoint, ownerKey }) => {
    const key = profile.identities.find(endpoint)?.publicKey;
    return (
      key && ownerKey === settings.ownerKey && (isSetUp(vault) ? signerWith(vault, key) : key === ownerKey)
    );
  });
}

export async function settleHome(profile: Profile, connection: Connection): Promise<void> {
  // This machine's keys for its previous local gateway are kept under another name, as that gateway's state
  // is.
  const earlier = await profile.keystore.get(`${LOCAL}.keys`);
  if (earlier) await profile.keystore.set(`${LOCAL}.keys.before-restore-${profile.clock.now()}`, earlier);
  await profile.resetIdentity(EMBEDDED);
  await profile.identities.copy(connection.endpoint, LOCAL);
  await profile.forget(connection);
  await profile.connections.use(EMBEDDED);
}
