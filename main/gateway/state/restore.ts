import { existsSync } from 'node:fs';
import { mkdir, rename, rm } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { deviceIdOf } from '../../platform/keys/signing';
import { ClawdiaError } from '../../protocol/errors';
import { union } from '../../protocol/records/scopes';
import { Audit } from '../../storage/audit';
import { LOCAL } from '../../storage/keys/identity';
import type { StoredSettings } from '../../storage/settings';
import { batches } from '../../storage/sql/database';
import { upsertRecords } from '../../storage/sql/records';
import { upgradeRows } from '../../storage/sql/schema';
import { LEDGER_DOCUMENT } from '../../vault/document-names';
import { ledgerAfterRestore } from '../../vault/owner/lost-values';
import { protectionAfterRestore } from '../../vault/owner/protection/carry-over';
import type { RecoveryKey } from '../../vault/owner/recovery-key';
import { recoveryRecipients, signerWith } from '../../vault/state';
import { type Backup, TABLES } from './backup';
import { type Access, accessIn, asUser, type SinceBackup, sinceBackup } from './since-backup';
import { lockState, openState, SECRETS, type StateOptions } from './state';

export interface RestoreOptions extends StateOptions {
  /** Whatever has been revoked since the backup was made stays revoked. */
  keepRevoked?: boolean;
  /** If the backup has no vault, keep its owner key even when that is not this machine's. */
  keepOwner?: boolean;
  /**
   * The recovery key that opened the backup. It lets the restore update the vault's ledger, so that values
   * which the restore drops can still be reported as exposed, and carry over what has been protected since.
   */
  key?: RecoveryKey;
}

/**
 * Makes a backup the gateway's state. What the state directory held is moved aside, never deleted, and a
 * PostgreSQL database must be empty. `localKey` is this machine's signing key, if it has one.
 */
export async function restoreBackup(backup: Backup, options: RestoreOptions, localKey: string | undefined) {
  const then = accessIn(backup.tables);
  const release = lockState(options.stateDir);
  const since = sinceBackup(backup, options.stateDir);
  const keptIn = options.database
    ? undefined
    : await moveAside(options, 'before-restore').catch((error) => {
        release();
        throw error;
      });
  const state = await openState(options, release);
  try {
    const { database, secrets, nodeStorage } = state;
    if (await database.sql.selectFrom('settings').select('id').executeTakeFirst()) {
      throw new ClawdiaError(
        'CONFLICT',
        `${database.engine.name} already holds a gateway.`,
        'Restore into a new, empty database.',
      );
    }
    await secrets.set(SECRETS.signingKey, backup.signingKey);
    if (backup.certificate) await secrets.set(SECRETS.certificate, backup.certificate);
    const { pending, paired } = backup.nodes;
    const tables = {
      pending: new Map(pending.map((request) => [request.requestId, request])),
      paired: new Map(paired.map((node) => [node.nodeId, node])),
    };
    await nodeStorage.save(tables, await nodeStorage.load());

    const hasVault = then.records.length > 0;
    const otherOwner = then.settings.ownerKey !== localKey;
    const { key } = options;
    const carries = key && since && signerWith(then.vault, key.publicKey);
    const ledger = carries && (await ledgerAfterRestore(then, since.replaced, key));
    const documents = carries ? protectionAfterRestore(then, since.replaced, key) : [];
    const { staying, returning, returned } = sortRevoked(then, since, options.keepRevoked, localKey);
    const settings: StoredSettings = {
      ...then.settings,
      signingKeyFromEnv: false,
      // With no vault there is no log that must authorise a new owner. The owner key is cleared, and the next
      // start makes this machine the owner.
      ...(otherOwner && !hasVault && !options.keepOwner && { ownerKey: undefined }),
      restoredEpochs: [...then.vault.collections].map(([name, { epoch }]) => [name, epoch]),
      forgotten: [...(then.settings.forgotten ?? []), ...(since?.forgotten ?? [])],
      returned: returned.map((id) => [id, options.clock.now()]),
      withdrawn: union(then.settings.withdrawn ?? [], staying.recipients),
    };
    await database.write(async (tx) => {
      // Invites are not restored, because any of them may have been used or cancelled since the backup.
      for (const table of TABLES.filter((name) => name !== 'invites'))
        for (const batch of batches(backup.tables[table]))
          await tx.sql
            .insertInto(table)
            .values(batch as never)
            .execute();
      for (const batch of batches(since?.fetches ?? []))
        await tx.sql
          .insertInto('vault_access')
          .values(batch as never)
          .execute();
      await upsertRecords(tx.sql, 'settings', [['gateway', settings]]);
      if (ledger) documents.push([LEDGER_DOCUMENT, ledger]);
      await upsertRecords(tx.sql, 'vault_documents', documents);
      const revokedAtMs = options.clock.now();
      await upsertRecords(
        tx.sql,
        'devices',
        [...staying.devices.map((device) => ({ ...device, revokedAtMs })), ...staying.users].map((device) => [
          device.deviceId,
          device,
        ]),
      );
      await upgradeRows(tx.sql, backup.schemaVersion);
      const owner = { name: 'owner', via: 'cli', scopes: [] };
      const made = new Date(backup.createdAtMs).toISOString();
      await new Audit(database, options.clock).record(tx, owner, 'gateway.restored', { id: made });
    });
    const { createdAtMs } = backup;
    return {
      createdAtMs,
      keptIn,
      hasVault,
      otherOwner,
      compared: since !== undefined,
      returning,
      stillRevoked: union(
        [...(since?.devices ?? []), ...(since?.recipients ?? [])]
          .filter((one) => !returned.includes('recipient' in one ? one.recipient : one.deviceId))
          .map(({ displayName }) => displayName),
        staying.users.map(({ displayName }) => displayName),
      ),
      /** Those of them that are members, and have only been paused or suspended, or have lost some Use. */
      stillRestricted: staying.users
        .filter(({ deviceId }) => !since?.recipients.some((one) => one.deviceId === deviceId))
        .map(({ displayName }) => displayName),
      rebound: since?.rebound ?? false,
      blind: ![...then.devices.values()].some(({ approvedVia }) => approvedVia === 'local'),
      keyRotated: since?.keyRotated ?? false,
    };
  } finally {
    await state.close();
  }
}

/** Splits what was revoked since the backup into what stays revoked and what has access again. */
function sortRevoked(then: Access, since: SinceBackup | undefined, keep = false, localKey?: string) {
  const { devices = [], recipients = [], users = [] } = since ?? {};
  const localId = localKey && deviceIdOf(localKey);
  // Two revocations cannot be kept: that of the gateway's own machine, and those of recovery keys if the
  // vault would be left with none.
  const keyIsLeft = recoveryRecipients(then.vault).some(
    (key) => !recipients.some(({ recipient }) => recipient === key),
  );
  const stays = ({ deviceId }: { deviceId?: string }) =>
    keep && (deviceId ? deviceId !== localId : keyIsLeft);
  return {
    staying: {
      devices: devices.filter(stays),
      users: users.filter(stays),
      recipients: recipients.filter(stays).map(({ recipient }) => recipient),
    },
    returned: [
      ...users.filter((one) => !stays(one)).map(({ deviceId }) => asUser(deviceId)),
      ...devices.filter((one) => !stays(one)).map(({ deviceId }) => deviceId),
      ...recipients.filter((one) => !stays(one)).map(({ recipient }) => recipient),
    ],
    returning: [
      ...users
        .filter((user) => !stays(user) && !recipients.some(({ deviceId }) => deviceId === user.deviceId))
        .map(({ deviceId, displayName }) => ({ id: deviceId, displayName, member: false })),
      ...devices
        .filter((device) => !stays(device))
        .map(({ deviceId, displayName }) => ({ id: deviceId, displayName, member: true })),
      ...recipients
        .filter((recipient) => !stays(recipient))
        .map(({ deviceId, recipient, displayName }) => ({
          id: deviceId ?? recipient,
          displayName,
          member: false,
        })),
    ],
  };
}

export async function moveAside(
  { stateDir, keystore, clock }: StateOptions,
  prefix: string,
): Promise<string | undefined> {
  // The vault head that this machine remembers is moved too. It would reject the older vault as a rollback,
  // which the user has just chosen.
  const head = join('vault-heads', `${LOCAL}.json`);
  const present = ['gateway.db', 'gateway.db-wal', 'gateway.db-shm', 'nodes', 'gateway.json', head].filter(
    (name) => existsSync(join(stateDir, name)),
  );
  if (present.length === 0) return undefined;
  const name = `${prefix}-${clock.now()}`;
  for (const secret of Object.values(SECRETS)) {
    const value = await keystore.get(secret);
    if (value) await keystore.set(`${secret}.${name}`, value);
  }
  await rm(join(stateDir, 'copies', LOCAL), { recursive: true, force: true });
  await mkdir(join(stateDir, name), { mode: 0o700 });
  for (const file of present) await rename(join(stateDir, file), join(stateDir, name, basename(file)));
  return join(stateDir, name);
}
