import type * as z from 'zod';
import { checkStored, parseText } from '../files/json-file';
import { batches, type Database, type Transaction } from './database';
import type { RecordTable, Sql } from './tables';

/** A table of JSON documents, mirrored in memory. The mirror changes only when a transaction commits. */
export class Records<T> {
  private constructor(
    private readonly table: RecordTable,
    private readonly mirror: Map<string, T>,
  ) {}

  static async load<T>(database: Database, table: RecordTable, schema: z.ZodType<T>): Promise<Records<T>> {
    return new Records(table, await readRecords(database, table, schema));
  }

  get(id: string): T | undefined {
    return this.mirror.get(id);
  }

  all(): T[] {
    return [...this.mirror.values()];
  }

  put(tx: Transaction, id: string, record: T): Promise<void> {
    return this.putAll(tx, [[id, record]]);
  }

  async putAll(tx: Transaction, records: [string, T][]): Promise<void> {
    await upsertRecords(tx.sql, this.table, records);
    tx.afterCommit(() => {
      for (const [id, record] of records) this.mirror.set(id, record);
    });
  }

  async deleteAll(tx: Transaction, ids: string[]): Promise<void> {
    await deleteRecords(tx.sql, this.table, ids);
    tx.afterCommit(() => {
      for (const id of ids) this.mirror.delete(id);
    });
  }
}

export async function upsertRecords(
  sql: Sql,
  table: RecordTable,
  records: [string, unknown][],
): Promise<void> {
  for (const batch of batches(records)) {
    await sql
      .insertInto(table)
      .values(batch.map(([id, record]) => ({ id, record: JSON.stringify(record) })))
      .onConflict((conflict) =>
        conflict.column('id').doUpdateSet((row) => ({ record: row.ref('excluded.record') })),
      )
      .execute();
  }
}

export async function deleteRecords(sql: Sql, table: RecordTable, ids: string[]): Promise<void> {
  for (const batch of batches(ids)) await sql.deleteFrom(table).where('id', 'in', batch).execute();
}

export async function readRecords<T>(
  database: Database,
  table: RecordTable,
  schema: z.ZodType<T>,
): Promise<Map<string, T>> {
  const rows = await database.sql.selectFrom(table).selectAll().execute();
  const entries = rows.map(({ id, record }): [string, T] => {
    const what = `Row ${id} of "${table}" in ${database.engine.name}`;
    return [id, checkStored(schema, parseText(record, what), what)];
  });
  return new Map(entries);
}
