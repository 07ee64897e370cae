// Exposes a secret as a file whose content is only in memory, and is gone when this process ends, however it
// ends.

import { execFile } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { closeSync, constants, openSync, statfsSync, unlinkSync, writeFileSync } from 'node:fs';
import { open, rename } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { hasProc } from '../../platform/process/process-table';
import { scratchFolder } from '../../platform/scratch-folder';
import { systemCode } from '../../protocol/errors';
import { storageFailure } from '../../protocol/storage-errors';

export interface SecretFile {
  path: string;
  release(): void;
}

const TMPFS = 0x01021994;
const READER_LOOK_MS = 20;

export async function secretFile(value: Uint8Array): Promise<SecretFile> {
  for (const folder of hasProc() ? [process.env.XDG_RUNTIME_DIR, '/dev/shm'] : []) {
    try {
      if (folder && statfsSync(folder).type === TMPFS) return namelessFile(folder, value);
    } catch {
      // Try the next folder, or fall back to a named pipe.
    }
  }
  return namedPipe(value).catch((error) => Promise.reject(storageFailure(tmpdir(), error)));
}

/**
 * Makes a file that is unlinked before the value is written, so that it can be reached only through this
 * process's descriptor in /proc.
 */
function namelessFile(folder: string, value: Uint8Array): SecretFile {
  const name = join(folder, `clawdia-${randomUUID()}`);
  const descriptor = openSync(name, 'wx+', 0o600);
  unlinkSync(name);
  writeFileSync(descriptor, value);
  return { path: `/proc/${process.pid}/fd/${descriptor}`, release: () => closeSync(descriptor) };
}

/**
 * Serves the value through a named pipe to each reader that opens it. This is the fallback for a system with
 * no tmpfs, such as macOS.
 */
export async function namedPipe(value: Uint8Array): Promise<SecretFile> {
  const { path: folder, remove } = scratchFolder();
  const [path, next] = [join(folder, 'secret'), join(folder, 'next')];
  const make = (at: string) => promisify(execFile)('mkfifo', ['-m', '600', at]);
  await make(path);
  await make(next);
  const serve = async () => {
    for (;;) {
      // A non-blocking open fails with ENXIO until there is a reader. A blocking one could tie up a thread of
      // Node's pool for ever.
      const look = await open(path, constants.O_WRONLY | constants.O_NONBLOCK).catch((error) =>
        systemCode(error) === 'ENXIO' ? sleep(READER_LOOK_MS) : Promise.reject(error),
      );
      if (!look) continue;
      // A fresh pipe is swapped in for the next reader, so that the current one gets end-of-file after the
      // value.
      await rename(next, path);
      void sendAll(look, value);
      await make(next);
    }
  };
  // The loop ends, with an error, once `release` has removed the folder.
  serve().catch(() => {});
  return { path, release: remove };
}

async function sendAll(pipe: Awaited<ReturnType<typeof open>>, value: Uint8Array): Promise<void> {
  for (let sent = 0; sent < value.length; ) {
    try {
      sent += (await pipe.write(value, sent)).bytesWritten;
    } catch (error) {
      if (systemCode(error) !== 'EAGAIN') break;
      await sleep(1);
    }
  }
  await pipe.close();
}
