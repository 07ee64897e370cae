import { join } from 'node:path';
import * as z from 'zod';
import type { NodeStorage } from '../../nodes/records';
import { NodeFiles } from '../../nodes/stored/files';
import { NodeRows } from '../../nodes/stored/rows';
import type { Clock } from '../../platform/clock';
import { privateDirectory } from '../../platform/paths';
import { ClawdiaError } from '../../protocol/errors';
import { JsonFile } from '../../storage/files/json-file';
import type { SecretStore } from '../../storage/keys/keystore';
import { Database } from '../../storage/sql/database';
import type { PostgresOptions } from '../../storage/sql/postgres';
import { Records } from '../../storage/sql/records';
import { openSqlite } from '../../storage/sql/sqlite';
import { trySqliteLock } from '../../storage/sql/sqlite-lock';

export const SECRETS = { signingKey: 'gateway.signing-key', certificate: 'gateway.certificate' } as const;

export interface StateOptions extends Partial<Omit<PostgresOptions, 'clock'>> {
  stateDir: string;
  keystore: SecretStore;
  clock: Clock;
  /** A PostgreSQL URL. Without one, the state is in the state directory. */
  database?: string;
}

/** Everything that a gateway stores, opened under an exclusive lock. */
export interface State {
  database: Database;
  nodeStorage: NodeStorage;
  /** The gateway's own keys: in the keystore, or in PostgreSQL, where a standby needs them. */
  secrets: SecretStore;
  close(): Promise<void>;
}

/**
 * The file that records which database this state directory has used, so that a missing database is never
 * mistaken for a first run.
 */
function engineRecord(stateDir: string) {
  return new JsonFile(
    join(stateDir, 'gateway.json'),
    z.object({ sqlite: z.boolean(), postgres: z.string().optional() }),
  );
}

export function lockState(stateDir: string): () => void {
  privateDirectory(stateDir);
  const release = trySqliteLock(join(stateDir, 'gateway.lock'));
  if (release) return release;
  throw new ClawdiaError(
    'GATEWAY_RUNNING',
    `A gateway is already running on ${stateDir}.`,
    'Use that one, stop it first, or set CLAWDIA_STATE_DIR to another place.',
  );
}

export async function openState(
  options: StateOptions,
  release = lockState(options.stateDir),
): Promise<State> {
  const { stateDir, keystore } = options;
  let opened: Database | undefined;
  try {
    const record = engineRecord(stateDir);
    const before = record.read();
    if (before?.postgres && !options.database) {
      throw new ClawdiaError(
        'CONFLICT',
        `This gateway keeps its state in ${before.postgres}.`,
        'Give --database or CLAWDIA_DATABASE_URL, or move back with `clawdia restore`.',
        { reason: 'other-database' },
      );
    }
    const engine = options.database
      ? await (await import('../../storage/sql/postgres')).openPostgres(options.database, {
          onStandby: refuseToWait,
          onLost: () => {},
          ...options,
        })
      : await openSqlite(join(stateDir, 'gateway.db'), before?.sqlite ?? false, options.asFound);
    const database = new Database(engine);
    opened = database;
    const embedded = engine.kind === 'sqlite';
    const now = {
      sqlite: embedded || (before?.sqlite ?? false),
      postgres: embedded ? undefined : engine.name,
    };
    if (now.sqlite !== before?.sqlite || now.postgres !== before.postgres) await record.write(now);
    return {
      database,
      nodeStorage: embedded ? new NodeFiles(join(stateDir, 'nodes')) : new NodeRows(database),
      secrets: embedded ? keystore : await secretsIn(database),
      close: () => database.close().finally(release),
    };
  } catch (error) {
    await opened?.close();
    release();
    throw error;
  }
}

function refuseToWait(): never {
  throw new ClawdiaError(
    'GATEWAY_RUNNING',
    'A gateway is running on that database.',
    'Run this where that gateway runs, or stop it first.',
  );
}

async function secretsIn(database: Database): Promise<SecretStore> {
  const records = await Records.load(database, 'secrets', z.object({ secret: z.string() }));
  return {
    get: async (name) => records.get(name)?.secret,
    set: (name, secret) => database.write((tx) => records.put(tx, name, { secret })),
  };
}
