import { tooNew } from '../../protocol/storage-errors';
import type { Sql, Tables } from './tables';

/** Migration N takes the schema from version N - 1 to N. A released one is never edited. */
const MIGRATIONS: ((sql: Sql) => Promise<void>)[] = [
  async (sql) => {
    const create = (name: keyof Tables, key: string[], columns: Record<string, 'text' | 'bigint'>) => {
      let table = sql.schema.createTable(name).addPrimaryKeyConstraint(`${name}_key`, key as never[]);
      for (const [column, type] of Object.entries(columns))
        table = table.addColumn(column, type, (it) => it.notNull());
      return table.execute();
    };
    for (const name of [
      'settings',
      'devices',
      'requests',
      'invites',
      'sessions',
      'secrets',
      'node_requests',
      'nodes',
    ] as const) {
      await create(name, ['id'], { id: 'text', record: 'text' });
    }
    await create('audit', ['id'], {
      id: 'bigint',
      at: 'bigint',
      action: 'text',
      subject: 'text',
      subject_name: 'text',
      actor: 'text',
      via: 'text',
      detail: 'text',
    });
    await create('vault_log', ['seq'], { seq: 'bigint', body: 'text', signature: 'text' });
    await create('vault_keys', ['collection', 'recipient'], {
      collection: 'text',
      recipient: 'text',
      file: 'text',
    });
    await create('vault_files', ['collection', 'name', 'version'], {
      collection: 'text',
      name: 'text',
      version: 'bigint',
      file: 'text',
    });
    await create('vault_access', ['id'], {
      id: 'bigint',
      at: 'bigint',
      device_id: 'text',
      collection: 'text',
      name: 'text',
      version: 'bigint',
    });
    await sql.schema
      .createIndex('vault_access_by_device')
      .on('vault_access')
      .columns(['device_id', 'at'])
      .execute();
  },
  async (sql) => {
    await sql.schema
      .createTable('vault_documents')
      .addColumn('id', 'text', (it) => it.primaryKey())
      .addColumn('record', 'text', (it) => it.notNull())
      .execute();
    const access = sql.schema.alterTable('vault_access');
    await access.addColumn('count', 'bigint', (it) => it.notNull().defaultTo(1)).execute();
    await access.addColumn('span', 'bigint', (it) => it.notNull().defaultTo(0)).execute();
    await access.addColumn('kind', 'text', (it) => it.notNull().defaultTo('fetched')).execute();
    await sql.schema
      .createTable('session_output')
      .addColumn('session_id', 'text', (it) => it.notNull())
      .addColumn('at', 'bigint', (it) => it.notNull())
      .addColumn('stream', 'text', (it) => it.notNull())
      .addColumn('data', 'text', (it) => it.notNull())
      .addPrimaryKeyConstraint('session_output_key', ['session_id', 'at'])
      .execute();
    let uses = sql.schema.createTable('broker_log').addColumn('id', 'bigint', (it) => it.primaryKey());
    for (const name of ['device_id', 'collection', 'name', 'host', 'method'])
      uses = uses.addColumn(name, 'text', (it) => it.notNull());
    for (const name of ['at', 'status', 'sent', 'received'])
      uses = uses.addColumn(name, 'bigint', (it) => it.notNull());
    await uses.execute();
    await sql.schema
      .createIndex('broker_log_by_device')
      .on('broker_log')
      .columns(['device_id', 'at'])
      .execute();
    await sql.schema.createIndex('broker_log_by_time').on('broker_log').column('at').execute();
    await upgradeRows(sql, 1);
  },
];

/** Brings rows that an earlier schema stored up to date: in a migration, and in a backup that is restored. */
export async function upgradeRows(sql: Sql, fromVersion: number): Promise<void> {
  if (fromVersion < 2) await (await import('./find-makers')).findMakers(sql);
}

export const SCHEMA_VERSION = MIGRATIONS.length;

/**
 * Migrates the schema in one transaction, so that a crash cannot leave it between versions. With `asFound`,
 * an older schema is left as it is.
 */
export function migrate(database: Sql, what: string, asFound = false): Promise<void> {
  return database.transaction().execute(async (sql) => {
    await sql.schema.createTable('schema_version').ifNotExists().addColumn('version', 'integer').execute();
    const found = (await sql.selectFrom('schema_version').select('version').executeTakeFirst())?.version ?? 0;
    if (found > SCHEMA_VERSION) throw tooNew(what, found, SCHEMA_VERSION);
    if (found === SCHEMA_VERSION || (asFound && found > 0)) return;
    for (const migration of MIGRATIONS.slice(found)) await migration(sql);
    await sql.deleteFrom('schema_version').execute();
    await sql.insertInto('schema_version').values({ version: SCHEMA_VERSION }).execute();
  });
}
