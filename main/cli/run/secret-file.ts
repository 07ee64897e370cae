// A secret as a file, which is in memory alone and is gone when this process is, however it ends.

import { execFile } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { closeSync, constants, openSync, statfsSync, unlinkSync, writeFileSync } from 'node:fs';
import { open, rename } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { hasProc } from '../../platform/process-table';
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
      // The next place may serve.
    }
  }
  return namedPipe(value).catch((error) => Promise.reject(storageFailure(tmpdir(), error)));
}

/** The name is removed before the value is written, so only this process's descriptor leads to it. */
function namelessFile(folder: string, value: Uint8Array): SecretFile {
  const name = join(folder, `clawdia-${randomUUID()}`);
  const descriptor = openSync(name, 'wx+', 0o600);
  unlinkSync(name);
  writeFileSync(descriptor, value);
  return { path: `/proc/${process.pid}/fd/${descriptor}`, release: () => closeSync(descriptor) };
}

/** For a system with no file system in memory, as macOS is. Whoever opens the pipe is sent the value. */
export async function namedPipe(value: Uint8Array): Promise<SecretFile> {
  const { path: folder, remove } = scratchFolder();
  const [path, next] = [join(folder, 'secret'), join(folder, 'next')];
  const make = (at: string) => promisify(execFile)('mkfifo', ['-m', '600', at]);
  await make(path);
  await make(next);
  const serve = async () => {
    for (;;) {
      // This fails with ENXIO until there is a reader. Waiting for one would tie up a thread for good.
      const look = await open(path, constants.O_WRONLY | constants.O_NONBLOCK).catch((error) =>
        systemCode(error) === 'ENXIO' ? sleep(READER_LOOK_MS) : Promise.reject(error),
      );
      if (!look) continue;
      // The next reader gets a pipe of its own, so that this one sees the end of the value.
      await rename(next, path);
      void sendAll(look, value);
      await make(next);
    }
  };
  // It ends when the folder has gone.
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
