// Finds what a restore would undo, by comparing the backup with the state that it is about to replace.

import { copyFileSync, existsSync, mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { type Device, deviceSchema } from '../../membership/devices';
import { type SignedRecord, signedReply } from '../../protocol/records/vault';
import { type StoredSettings, storedSettingsSchema } from '../../storage/settings';
import { openSqliteFile } from '../../storage/sql/sqlite-library';
import { BINDINGS_DOCUMENT, LEDGER_DOCUMENT, PROTECTION_DOCUMENT } from '../../vault/document-names';
import { readDocument, type VaultDocument } from '../../vault/documents';
import { extend } from '../../vault/log';
import { nodePrimitives } from '../../vault/primitives';
import { EMPTY_VAULT, type Recipient, readableBy, readerName, type VaultState } from '../../vault/state';
import type { Backup } from './backup';

type Rows = Record<string, unknown>[];

/** The part of a gateway's state that says who has access. */
export interface Access {
  settings: StoredSettings;
  devices: Map<string, Device>;
  records: SignedRecord[];
  vault: VaultState;
  ledger?: VaultDocument;
  bindings?: VaultDocument;
  protection?: VaultDocument;
  /** The rows of the access log. */
  fetches: Rows;
}

export interface SinceBackup {
  /** Members of the backup that have been revoked since. */
  devices: Device[];
  /** Other recipients of the backup that have lost the vault, or part of it, since. */
  recipients: (Recipient & { displayName: string })[];
  /**
   * Other members that have since lost the use of a collection, or been paused or suspended. Each is the
   * backup's record with those restrictions applied.
   */
  users: Device[];
  /** True if any key's binding has been added, changed or removed since the backup. */
  rebound: boolean;
  /** Those who could read a collection at some time since the backup, but cannot in the backup itself. */
  forgotten: NonNullable<StoredSettings['forgotten']>;
  keyRotated: boolean;
  /** The fetches that the backup's access log lacks. A machine still has what it fetched. */
  fetches: Rows;
  replaced: Access;
}

/** The id by which the `returned` setting records that a restore gave a device its use of keys back. */
export const asUser = (deviceId: string) => `use:${deviceId}`;

export function accessIn(
  tables: Record<'settings' | 'devices' | 'vault_log' | 'vault_documents' | 'vault_access', Rows>,
): Access {
  const parsed = (rows: Rows) => rows.map(({ record }) => JSON.parse(String(record)));
  const settings = storedSettingsSchema.parse(parsed(tables.settings)[0] ?? {});
  const devices = parsed(tables.devices).map((device) => deviceSchema.parse(device));
  const records = [...tables.vault_log]
    .sort((a, b) => Number(a.seq) - Number(b.seq))
    .map((row) => signedReply.parse(row));
  const documents = parsed(tables.vault_documents).map((row) => readDocument(signedReply.parse(row)));
  return {
    settings,
    devices: new Map(devices.map((device) => [device.deviceId, device])),
    records,
    fetches: tables.vault_access,
    ledger: documents.find(({ name }) => name === LEDGER_DOCUMENT),
    bindings: documents.find(({ name }) => name === BINDINGS_DOCUMENT),
    protection: documents.find(({ name }) => name === PROTECTION_DOCUMENT),
    vault: extend(EMPTY_VAULT, records, settings.ownerKey, nodePrimitives),
  };
}

/**
 * Reads who has access from the current SQLite state. Returns undefined if there is none, or it is too
 * damaged to read, which is a common reason for a restore.
 */
export function presentAccess(stateDir: string): Access | undefined {
  const path = join(stateDir, 'gateway.db');
  if (!existsSync(path)) return undefined;
  // A copy is opened, because SQLite may write to a file that it opens, and the state that a restore moves
  // aside must stay unchanged.
  const folder = mkdtempSync(join(stateDir, 'comparing-'));
  let file: ReturnType<typeof openSqliteFile> | undefined;
  try {
    for (const suffix of ['', '-wal'])
      if (existsSync(path + suffix)) copyFileSync(path + suffix, join(folder, `db${suffix}`));
    file = openSqliteFile(join(folder, 'db'));
    const rows = (table: string) => file?.prepare(`SELECT * FROM ${table}`).all() ?? [];
    const vault_documents = rows('schema_version')[0]?.version === 1 ? [] : rows('vault_documents');
    return accessIn({
      settings: rows('settings'),
      devices: rows('devices'),
      vault_log: rows('vault_log'),
      vault_documents,
      vault_access: rows('vault_access'),
    });
  } catch {
    return undefined;
  } finally {
    file?.close();
    rmSync(folder, { recursive: true, force: true });
  }
}

/**
 * Compares a backup with the current state. Returns undefined if the state directory holds no readable state
 * of the same gateway.
 */
export function sinceBackup(backup: Backup, stateDir: string): SinceBackup | undefined {
  const [then, now] = [accessIn(backup.tables), presentAccess(stateDir)];
  if (!now || now.settings.ownerKey !== then.settings.ownerKey) return undefined;
  const differing = then.records.findIndex(({ body }, index) => body !== now.records[index]?.body);
  const shared = differing < 0 ? then.records.length : differing;
  const nameOf = (id?: string) =>
    (now.devices.get(id ?? '') ?? then.devices.get(id ?? ''))?.displayName ?? 'a recovery key';
  const returnedAt = new Map(now.settings.returned);
  const hasReturned = (id: string) => (returnedAt.get(id) ?? 0) >= backup.createdAtMs;
  const devices = [...then.devices.values()].filter(
    ({ deviceId, revokedAtMs }) =>
      revokedAtMs === undefined &&
      ((now.devices.get(deviceId)?.revokedAtMs ?? 0) >= backup.createdAtMs || hasReturned(deviceId)),
  );
  const lostSince = ({ recipient, deviceId }: Recipient) =>
    !devices.some((device) => device.deviceId === deviceId) &&
    (now.settings.withdrawn?.includes(recipient) ||
      hasReturned(recipient) ||
      (differing < 0 &&
        readableBy(then.vault, recipient).some(
          (name) => !now.vault.collections.get(name)?.readers.has(recipient),
        )));
  const users = [...then.devices.values()].flatMap((device) => {
    const { deviceId, use = [], useLimit, revokedAtMs } = device;
    const later = now.devices.get(deviceId);
    if (!later || revokedAtMs !== undefined || devices.includes(device)) return [];
    const kept = hasReturned(asUser(deviceId)) ? [] : use.filter((name) => later.use?.includes(name));
    const paused = later.useLimit?.paused && !useLimit?.paused;
    const { suspended } = later;
    const lost = kept.length < use.length || paused || (suspended && !device.suspended);
    return lost ? { ...device, use: kept, useLimit: later.useLimit, suspended } : [];
  });
  return {
    devices,
    users,
    rebound: JSON.stringify(then.bindings?.content) !== JSON.stringify(now.bindings?.content),
    recipients: [...then.vault.recipients.values()]
      .filter(lostSince)
      .map((recipient) => ({ ...recipient, displayName: nameOf(recipient.deviceId) })),
    forgotten: shared === 0 ? [] : forgottenReaders(then, now, shared, nameOf),
    replaced: now,
    fetches: laterFetches(then.fetches, now.fetches),
    keyRotated: differing < 0 && now.settings.signingKeyId !== then.settings.signingKeyId,
  };
}

function laterFetches(then: Rows, now: Rows): Rows {
  const keyOf = ({ device_id, collection, name, version }: Rows[number]) =>
    [device_id, collection, name, version].join('/');
  const known = new Set(then.map(keyOf));
  const newest = then.reduce((most, { id }) => Math.max(most, Number(id)), 0);
  return now
    .filter((row) => !known.has(keyOf(row)))
    .map((row, index) => ({ ...row, id: newest + index + 1 }));
}

/**
 * Lists the readers that a restore would erase from the vault's log. `shared` is the number of leading
 * records that the two logs have in common.
 */
function forgottenReaders(then: Access, now: Access, shared: number, nameOf: (id: string) => string) {
  const known = new Set(
    [...then.vault.recipients.values(), ...then.vault.revoked].map(({ recipient }) => recipient),
  );
  const readsThen = (who: string, collection: string) =>
    [...then.vault.recipients.values()].some(
      ({ deviceId, recipient, signingKey }) =>
        deviceId === who && (signingKey || then.vault.collections.get(collection)?.readers.has(recipient)),
    );
  const everybody = [...now.vault.recipients.values(), ...now.vault.revoked];
  const newRecoveryKey = everybody.some(
    ({ kind, recipient }) => kind === 'recovery' && !known.has(recipient),
  );
  const present = [...now.vault.recipients.values()].flatMap((recipient) =>
    readableBy(now.vault, recipient.recipient)
      .filter(
        (collection) =>
          (now.vault.collections.get(collection)?.readers.get(recipient.recipient) ?? 0) > shared,
      )
      .map((collection) => ({ who: readerName(recipient), collection })),
  );
  const departed = now.vault.departures.filter(({ to }) => to > shared);
  const earlier = (now.settings.forgotten ?? []).filter(({ to }) => to > shared);
  const names = new Map(earlier.map(({ who, displayName }) => [who, displayName]));
  const readers = [...present, ...departed, ...earlier]
    .filter(({ who }) => who !== 'recovery' || newRecoveryKey || names.has(who))
    .filter(({ who, collection }) => !readsThen(who, collection))
    .map(({ who, collection }) => ({
      who,
      collection,
      from: shared,
      to: then.vault.head.seq + 1,
      displayName: names.get(who) ?? nameOf(who),
    }));
  return [...new Map(readers.map((reader) => [`${reader.who}/${reader.collection}`, reader])).values()];
}
