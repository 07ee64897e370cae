import { closeSync, existsSync, mkdirSync, openSync } from 'node:fs';
import { dirname } from 'node:path';
import type { DatabaseSyncInstance } from '@photostructure/sqlite';
import { ClawdiaError, messageOf, systemCode } from '../../protocol/errors';
import { label } from '../../protocol/text/text';

export type SqliteFile = DatabaseSyncInstance;

function library(): typeof import('@photostructure/sqlite') {
  try {
    return require('@photostructure/sqlite');
  } catch (error) {
    const cause =
      systemCode(error) === 'MODULE_NOT_FOUND'
        ? 'this copy of Clawdia is for a device, and does not have it'
        : `it does not load here: ${label(messageOf(error), 160)}`;
    throw new ClawdiaError(
      'UNSUPPORTED',
      `A gateway needs the SQLite module, and ${cause}.`,
      'Install the npm package or the app, on macOS or on 64-bit Linux with glibc 2.29 or musl. Joining, the agent and `run` work without it.',
    );
  }
}

/** Opens a SQLite file with mode 0600. The library loads here, since only a gateway needs it. */
export function openSqliteFile(path: string): SqliteFile {
  const { DatabaseSync } = library();
  // Closing any descriptor of a file drops this process's POSIX locks on it, so only a new file is opened.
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
