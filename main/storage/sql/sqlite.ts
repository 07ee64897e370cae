import { statSync } from 'node:fs';
import { Kysely, type SqliteDatabase, SqliteDialect, type SqliteStatement } from 'kysely';
import { messageOf } from '../../protocol/errors';
import { damaged, storageFailure } from '../../protocol/storage-errors';
import type { Engine } from './database';
import { migrate } from './schema';
import { openSqliteFile, SQLITE, type SqliteFile, sqliteCode } from './sqlite-library';
import type { Tables } from './tables';

const HINT = 'It has been left as it is. Run `clawdia restore` with a backup, which keeps this file aside.';

/**
 * `existed` says that this database has held state, so a missing or empty file is damage, not a first run.
 */
export async function openSqlite(path: string, existed: boolean, asFound = false): Promise<Engine> {
  if (existed && !statSync(path, { throwIfNoEntry: false })?.size)
    throw damaged(path, 'it is missing or empty', HINT);
  let file: SqliteFile | undefined;
  try {
    const opened = openSqliteFile(path);
    file = opened;
    opened.exec('PRAGMA busy_timeout = 2000');
    const { quick_check: verdict } = opened.prepare('PRAGMA quick_check(1)').get();
    if (verdict !== 'ok') throw damaged(path, String(verdict).replaceAll('\n', ' '), HINT);
    if (existed && !opened.prepare("SELECT 1 FROM sqlite_master WHERE name = 'schema_version'").get()) {
      throw damaged(path, 'it holds none of Clawdia’s tables', HINT);
    }
    opened.exec(
      'PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON; PRAGMA secure_delete = ON',
    );
    const sql = new Kysely<Tables>({ dialect: new SqliteDialect({ database: forKysely(opened) }) });
    await migrate(sql, path, asFound);
    const scrub = () => sql.connection().execute(async () => opened.exec('PRAGMA wal_checkpoint(TRUNCATE)'));
    await scrub();
    // Closing checkpoints the WAL, so that a stopped gateway's state is all in one file. On a full disk the
    // checkpoint fails, and the data stays in the WAL.
    const close = () =>
      scrub()
        .catch(() => {})
        .then(() => sql.destroy());
    return { kind: 'sqlite', name: path, sql, scrub, close };
  } catch (error) {
    file?.close();
    const code = sqliteCode(error);
    if (code === SQLITE.corrupt || code === SQLITE.notADatabase) throw damaged(path, messageOf(error), HINT);
    throw storageFailure(path, error);
  }
}

const CACHED_STATEMENTS = 256;

function forKysely(file: SqliteFile): SqliteDatabase {
  const cache = new Map<string, SqliteStatement>();
  const prepare = (text: string): SqliteStatement => {
    const statement = file.prepare(text);
    return {
      reader: statement.columns().length > 0,
      all: (parameters) => statement.all(...parameters),
      iterate: (parameters) => statement.iterate(...parameters),
      run(parameters) {
        // A full disk makes SQLite roll back by itself, and a second rollback would hide the cause.
        if (text === 'rollback' && !file.isTransaction) return { changes: 0, lastInsertRowid: 0 };
        return statement.run(...parameters);
      },
    };
  };
  return {
    close: () => file.close(),
    prepare(text) {
      const statement = cache.get(text) ?? prepare(text);
      if (cache.size >= CACHED_STATEMENTS) cache.clear();
      cache.set(text, statement);
      return statement;
    },
  };
}
