import { storageFailure } from '../../protocol/storage-errors';
import { openSqliteFile, SQLITE, type SqliteFile, sqliteCode } from './sqlite-library';

/**
 * Takes an exclusive lock and returns its release, or undefined if it is held. Node has no `flock`, so
 * this borrows SQLite's: the kernel frees it when its process dies, and nothing can go stale.
 */
export function trySqliteLock(path: string): (() => void) | undefined {
  let file: SqliteFile | undefined;
  try {
    file = openSqliteFile(path);
    file.exec('PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE');
    return () => file?.close();
  } catch (error) {
    file?.close();
    if (sqliteCode(error) === SQLITE.busy) return undefined;
    throw storageFailure(path, error);
  }
}
