import { setTimeout as sleep } from 'node:timers/promises';
import { ClawdiaError } from '../protocol/errors';
import { storageFailure } from './files';
import { openSqliteFile, SQLITE, type SqliteFile, sqliteCode } from './sqlite-library';

const PATIENCE_MS = 30_000;

/**
 * Takes an exclusive lock and returns its release, or undefined if it is held. Node has no `flock`, so
 * this borrows SQLite's: the kernel frees it when its process dies, and nothing can go stale.
 */
export function tryLock(path: string): (() => void) | undefined {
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

export async function withLock<T>(path: string, work: () => Promise<T>): Promise<T> {
  const giveUpAt = performance.now() + PATIENCE_MS;
  let release = tryLock(path);
  while (!release) {
    if (performance.now() > giveUpAt) {
      throw new ClawdiaError(
        'TIMEOUT',
        `Another Clawdia process is holding ${path}.`,
        'Let it finish, or stop it.',
      );
    }
    await sleep(5 + Math.random() * 20);
    release = tryLock(path);
  }
  try {
    return await work();
  } finally {
    release();
  }
}
