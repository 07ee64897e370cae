import { Queue } from '../../platform/queue';
import { storageFailure } from '../../protocol/storage-errors';
import type { Sql } from './tables';

export interface Transaction {
  sql: Sql;
  /** Runs once the transaction is durable, and before any other begins. */
  afterCommit(action: () => void): void;
}

export interface Engine {
  kind: 'sqlite' | 'postgres';
  /** For messages: a path, or a URL with no password. */
  name: string;
  sql: Sql;
  /** Removes what the engine still holds of deleted rows, as far as it can. */
  scrub(): Promise<void>;
  close(): Promise<void>;
}

/**
 * Runs write transactions one at a time. The gateway is the only writer, so a check made inside a transaction
 * holds until it commits.
 */
export class Database {
  private readonly writes = new Queue();

  constructor(readonly engine: Engine) {}

  /** For reads outside a transaction. Inside one, use `tx.sql`, because there is only one connection. */
  get sql(): Sql {
    return this.engine.sql;
  }

  write<T>(work: (tx: Transaction) => Promise<T>): Promise<T> {
    return this.writes.run(async () => {
      const actions: (() => void)[] = [];
      let result: T;
      try {
        result = await this.sql
          .transaction()
          .execute((sql) => work({ sql, afterCommit: (action) => actions.push(action) }));
      } catch (error) {
        throw storageFailure(this.engine.name, error);
      }
      for (const action of actions) action();
      return result;
    });
  }

  scrub(): Promise<void> {
    return this.writes.run(() => this.engine.scrub());
  }

  close(): Promise<void> {
    return this.writes.run(() => this.engine.close());
  }
}

/** Splits rows so that no statement has more parameters than an engine takes. */
export function* batches<T>(rows: readonly T[], size = 200): Generator<T[]> {
  for (let from = 0; from < rows.length; from += size) yield rows.slice(from, from + size);
}

export async function nextId(sql: Sql, table: 'audit' | 'vault_access' | 'broker_log'): Promise<number> {
  const last = await sql.selectFrom(table).select('id').orderBy('id', 'desc').limit(1).executeTakeFirst();
  return (last?.id ?? 0) + 1;
}
