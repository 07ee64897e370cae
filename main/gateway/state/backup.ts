import { existsSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { promisify } from 'node:util';
import { gunzip, gzip } from 'node:zlib';
import * as z from 'zod';
import { type NodeTables, nodeRequestSchema, pairedNodeSchema } from '../../nodes/records';
import type { Clock } from '../../platform/clock';
import type { Environment } from '../../platform/paths';
import { ClawdiaError, messageOf } from '../../protocol/errors';
import { damaged, tooNew } from '../../protocol/storage-errors';
import type { Actor } from '../../storage/audit';
import { Audit } from '../../storage/audit';
import { replaceFile } from '../../storage/files/files';
import { parseStored } from '../../storage/files/json-file';
import { Settings } from '../../storage/settings';
import { SCHEMA_VERSION } from '../../storage/sql/schema';
import type { Tables } from '../../storage/sql/tables';
import { decrypterWith, encrypterTo } from '../../vault/age';
import { extend } from '../../vault/log';
import { newRecoveryKey, readRecoveryKey } from '../../vault/owner/recovery-key';
import { nodePrimitives } from '../../vault/primitives';
import { EMPTY_VAULT, recoveryRecipients, type VaultState } from '../../vault/state';
import { openState, SECRETS, type State, type StateOptions } from './state';
import { signingKeyInUse } from './token-key';

/** The tables that schema version 1 does not have. */
const ADDED_TABLES = ['vault_documents', 'session_output', 'broker_log'] as const;

/**
 * The tables that a backup copies row by row. The node store and the gateway's keys are in tables only on
 * PostgreSQL, so a backup holds them in separate fields.
 */
export const TABLES = [
  'settings',
  'devices',
  'requests',
  'invites',
  'sessions',
  'audit',
  'vault_log',
  'vault_keys',
  'vault_files',
  'vault_access',
  ...ADDED_TABLES,
] as const satisfies (keyof Tables)[];

const BACKUP_VERSION = 2;

const backupSchema = z.object({
  schemaVersion: z.number(),
  createdAtMs: z.number(),
  tables: z.preprocess(
    (tables) => ({ ...Object.fromEntries(ADDED_TABLES.map((name) => [name, []])), ...(tables as object) }),
    z.record(z.enum(TABLES), z.array(z.record(z.string(), z.union([z.string(), z.number()])))),
  ),
  nodes: z.object({ pending: z.array(nodeRequestSchema), paired: z.array(pairedNodeSchema) }),
  signingKey: z.string(),
  certificate: z.string().optional(),
});
export type Backup = z.output<typeof backupSchema>;

interface Source {
  state: State;
  settings: Settings;
  audit: Audit;
  clock: Clock;
  vaultState: VaultState;
  signingKey: string;
  nodes(): NodeTables;
}

/**
 * Writes all of the gateway's state as gzipped JSON inside an age file. It holds the gateway's own keys, so
 * it is encrypted: to the vault's recovery keys or, where there is no vault, to a key made for it.
 */
export async function writeBackup(
  { state, settings, audit, clock, vaultState, signingKey, nodes }: Source,
  actor: Actor,
  path: string,
): Promise<{ path: string; key?: string }> {
  if (existsSync(path))
    throw new ClawdiaError('CONFLICT', `${path} already exists.`, 'Choose another name, or remove it first.');
  const certificate = await state.secrets.get(SECRETS.certificate);
  const backup = await state.database.write(async (tx) => {
    await audit.record(tx, actor, 'gateway.backup-begun', { id: path });
    const tables: Record<string, unknown[]> = {};
    const { version } = await tx.sql.selectFrom('schema_version').select('version').executeTakeFirstOrThrow();
    for (const table of TABLES.filter((name) => version > 1 || !ADDED_TABLES.some((added) => added === name)))
      tables[table] = await tx.sql.selectFrom(table).selectAll().execute();
    const held = { pending: [...nodes().pending.values()], paired: [...nodes().paired.values()] };
    return {
      version: version > 1 ? BACKUP_VERSION : 1,
      schemaVersion: version,
      createdAtMs: clock.now(),
      tables,
      nodes: held,
      signingKey,
      certificate,
    };
  });
  const recoveryKeys = recoveryRecipients(vaultState).filter(
    (key) => !settings.current.withdrawn?.includes(key),
  );
  const own = recoveryKeys.length === 0 ? await newRecoveryKey() : undefined;
  const encrypt = encrypterTo(...(own ? [own.ageRecipient] : recoveryKeys));
  await replaceFile(path, await encrypt(await promisify(gzip)(JSON.stringify(backup))));
  return { path, key: own?.ageIdentity };
}

/**
 * Backs up a gateway that is not running. It starts no services and runs no migration, so the release that
 * wrote the state can still open it.
 */
export async function backUpStopped(options: StateOptions, env: Environment, path: string) {
  const { clock } = options;
  const state = await openState({ ...options, asFound: true });
  try {
    const { database, secrets, nodeStorage } = state;
    const settings = await Settings.load(database);
    const nodes = await nodeStorage.load();
    const records = await database.sql
      .selectFrom('vault_log')
      .select(['body', 'signature'])
      .orderBy('seq')
      .execute();
    const source: Source = {
      state,
      settings,
      clock,
      audit: new Audit(database, clock),
      vaultState: extend(EMPTY_VAULT, records, settings.current.ownerKey, nodePrimitives),
      signingKey: await signingKeyInUse(secrets, settings, env),
      nodes: () => nodes,
    };
    return await writeBackup(source, { name: 'owner', via: 'cli', scopes: [] }, path);
  } finally {
    await state.close();
  }
}

export async function readBackup(path: string, keyText: string): Promise<Backup> {
  const { ageIdentity } = await readRecoveryKey(keyText);
  const file = await readFile(path).catch((error) => {
    throw new ClawdiaError('NOT_FOUND', `Could not read ${path}: ${messageOf(error)}`, 'Check the path.');
  });
  const opened = await decrypterWith(ageIdentity)(file);
  if (!opened)
    throw new ClawdiaError(
      'FORBIDDEN',
      `That key does not open ${path}, or the file is damaged.`,
      'Use a recovery key from when the backup was made.',
    );
  const text = await promisify(gunzip)(opened).catch(() => {
    throw damaged(path, 'it is not a Clawdia backup');
  });
  const backup = parseStored(backupSchema, text.toString(), path, BACKUP_VERSION);
  if (backup.schemaVersion > SCHEMA_VERSION) throw tooNew(path, backup.schemaVersion, SCHEMA_VERSION);
  return backup;
}
