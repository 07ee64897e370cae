import { closeSync, existsSync, mkdirSync, openSync } from 'node:fs';
import { dirname } from 'node:path';
import type { DatabaseSyncInstance } from '@photostructure/sqlite';

export type SqliteFile = DatabaseSyncInstance;

/** Opens a SQLite file with mode 0600. The library loads here, so commands that only read never pay for it. */
export function openSqliteFile(path: string): SqliteFile {
  const { DatabaseSync }: typeof import('@photostructure/sqlite') = require('@photostructure/sqlite');
  // Closing any descriptor of a file drops this process's locks on it, so an existing file is not touched.
  if (!existsSync(path)) {
    mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
    closeSync(openSync(path, 'a', 0o600));
  }
  return new DatabaseSync(path);
}

/** SQLite's primary result code for an error, if it came from SQLite. */
export function sqliteCode(error: unknown): number | undefined {
  const code = (error as { errcode?: unknown } | null)?.errcode;
  return typeof code === 'number' ? code & 0xff : undefined;
}

export const SQLITE = { busy: 5, corrupt: 11, notADatabase: 26 } as const;
