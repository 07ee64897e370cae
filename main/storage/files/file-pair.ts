import { existsSync } from 'node:fs';
import { rename, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { storageFailure } from '../../protocol/storage-errors';
import { syncDirectory, writeSynced } from './files';

const MARK = 'commit';

/**
 * Atomically replaces several files in one folder: after a crash, all are old or all are new. The new
 * contents are staged and synced, a commit marker is written, and only then are they renamed into place.
 */
export async function replaceTogether(
  folder: string,
  files: [name: string, content: Uint8Array][],
): Promise<void> {
  const names = files.map(([name]) => name);
  try {
    const staged = await Promise.allSettled(
      files.map(([name, content]) => writeSynced(join(folder, `${name}.next`), content)),
    );
    for (const result of staged) if (result.status === 'rejected') throw result.reason;
    if (files.length > 1) {
      await syncDirectory(folder);
      await writeFile(join(folder, MARK), '', { mode: 0o600 });
      await syncDirectory(folder);
    }
    await publish(folder, names);
  } catch (error) {
    await settleInterrupted(folder, names).catch(() => {});
    throw storageFailure(folder, error);
  }
}

async function publish(folder: string, names: string[]): Promise<void> {
  for (const name of names) {
    const staged = join(folder, `${name}.next`);
    if (existsSync(staged)) await rename(staged, join(folder, name));
  }
  await syncDirectory(folder);
  if (!existsSync(join(folder, MARK))) return;
  await rm(join(folder, MARK));
  await syncDirectory(folder);
}

/** Recovers after a crash: finishes a replacement whose commit marker exists, and discards any other. */
export async function settleInterrupted(folder: string, names: string[]): Promise<void> {
  if (existsSync(join(folder, MARK))) return publish(folder, names);
  for (const name of names) await rm(join(folder, `${name}.next`), { force: true });
}
