import { existsSync } from 'node:fs';
import { mkdir, readFile, rename } from 'node:fs/promises';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { gunzip, gzip } from 'node:zlib';
import * as z from 'zod';
import { nodeRequestSchema, pairedNodeSchema } from '../membership/node-records';
import type { Environment } from '../platform/paths';
import { ClawdiaError, messageOf } from '../protocol/errors';
import type { Actor } from '../storage/audit';
import { batches } from '../storage/database';
import { damaged, replaceFile, tooNew } from '../storage/files';
import { parseStored } from '../storage/json-file';
import { SCHEMA_VERSION, type Tables } from '../storage/schema';
import { Settings } from '../storage/settings';
import { decrypterWith, encrypterTo } from '../vault/age';
import { newRecoveryKey, readRecoveryKey } from '../vault/owner/recovery-key';
import { recoveryRecipients } from '../vault/state';
import { openServices, type Services } from './services';
import { lockState, openState, SECRETS, type StateOptions } from './state';

/** The other tables hold the node store and the gateway's keys on PostgreSQL only, so those travel apart. */
const TABLES = [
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
] as const satisfies (keyof Tables)[];

const backupSchema = z.object({
  schemaVersion: z.number(),
  createdAtMs: z.number(),
  tables: z.record(z.enum(TABLES), z.array(z.record(z.string(), z.union([z.string(), z.number()])))),
  nodes: z.object({ pending: z.array(nodeRequestSchema), paired: z.array(pairedNodeSchema) }),
  signingKey: z.string(),
  certificate: z.string().optional(),
});
type Backup = z.output<typeof backupSchema>;

/**
 * Writes all of the gateway's state as gzipped JSON inside an age file. It holds the gateway's own keys, so
 * it is encrypted: to the vault's recovery keys or, where there is no vault, to a key made for it.
 */
export async function writeBackup(
  services: Services,
  actor: Actor,
  path: string,
): Promise<{ path: string; key?: string }> {
  const { database, state, nodes, vault, tokens, audit, clock } = services;
  if (existsSync(path))
    throw new ClawdiaError('CONFLICT', `${path} already exists.`, 'Choose another name, or remove it first.');
  const certificate = await state.secrets.get(SECRETS.certificate);
  const backup = await database.write(async (tx) => {
    await audit.record(tx, actor, 'gateway.backup-begun', { id: path });
    const tables: Record<string, unknown[]> = {};
    for (const table of TABLES) tables[table] = await tx.sql.selectFrom(table).selectAll().execute();
    const held = { pending: nodes.pending(), paired: nodes.paired() };
    return {
      version: 1,
      schemaVersion: SCHEMA_VERSION,
      createdAtMs: clock.now(),
      tables,
      nodes: held,
      signingKey: tokens.exportKey(),
      certificate,
    };
  });
  const recoveryKeys = recoveryRecipients(vault.store.state);
  const own = recoveryKeys.length === 0 ? await newRecoveryKey() : undefined;
  const encrypt = encrypterTo(...(own ? [own.ageRecipient] : recoveryKeys));
  await replaceFile(path, await encrypt(await promisify(gzip)(JSON.stringify(backup))));
  return { path, key: own?.ageIdentity };
}

export async function backUpStopped(options: StateOptions, env: Environment, path: string) {
  const state = await openState(options);
  try {
    const log = { info() {}, warn() {}, error() {} };
    const services = await openServices(state, { env, clock: options.clock, log, mode: 'full' });
    return await writeBackup(services, { name: 'owner', via: 'cli', scopes: [] }, path).finally(
      services.close,
    );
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
  const backup = parseStored(backupSchema, text.toString(), path);
  if (backup.schemaVersion > SCHEMA_VERSION) throw tooNew(path, backup.schemaVersion, SCHEMA_VERSION);
  return backup;
}

/**
 * Makes a backup the gateway's state. What the state directory held is moved aside, never deleted, and a
 * PostgreSQL database must be empty. `localKey` is this machine's signing key, if it has one.
 */
export async function restoreBackup(backup: Backup, options: StateOptions, localKey: string | undefined) {
  const release = lockState(options.stateDir);
  const keptIn = options.database
    ? undefined
    : await moveAside(options).catch((error) => {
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
    await database.write(async ({ sql }) => {
      for (const table of TABLES)
        for (const batch of batches(backup.tables[table]))
          await sql
            .insertInto(table)
            .values(batch as never)
            .execute();
    });
    const settings = await Settings.load(database);
    const hasVault = backup.tables.vault_log.length > 0;
    const otherOwner = settings.current.ownerKey !== localKey;
    // With no vault there is no log to authorise a new owner, so the next start simply makes one.
    await database.write((tx) =>
      settings.change(tx, {
        signingKeyFromEnv: false,
        ...(otherOwner && !hasVault && { ownerKey: undefined }),
      }),
    );
    return { createdAtMs: backup.createdAtMs, keptIn, hasVault, otherOwner };
  } finally {
    await state.close();
  }
}

async function moveAside({ stateDir, keystore, clock }: StateOptions): Promise<string | undefined> {
  const present = ['gateway.db', 'gateway.db-wal', 'gateway.db-shm', 'nodes', 'gateway.json'].filter((name) =>
    existsSync(join(stateDir, name)),
  );
  if (present.length === 0) return undefined;
  const name = `before-restore-${clock.now()}`;
  for (const secret of Object.values(SECRETS)) {
    const value = await keystore.get(secret);
    if (value) await keystore.set(`${secret}.${name}`, value);
  }
  await mkdir(join(stateDir, name), { mode: 0o700 });
  for (const file of present) await rename(join(stateDir, file), join(stateDir, name, file));
  return join(stateDir, name);
}
