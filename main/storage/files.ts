import { randomBytes } from 'node:crypto';
import { mkdir, open, rename, rm } from 'node:fs/promises';
import { dirname } from 'node:path';
import { ClawdiaError, messageOf } from '../protocol/errors';

export function storageFailure(what: string, error: unknown): ClawdiaError {
  if (error instanceof ClawdiaError) return error;
  const hint = 'Check the free space and the permissions there, then try again.';
  return new ClawdiaError('STORAGE_FAILED', `Could not write to ${what}: ${messageOf(error)}`, hint);
}

export function damaged(what: string, fault: string, hint?: string): ClawdiaError {
  const next = hint ?? 'It has been left as it is. Correct it, or bring it back from a backup.';
  return new ClawdiaError('STORE_DAMAGED', `${what} is damaged: ${fault}`, next);
}

export function tooNew(what: string, found: number, known: number): ClawdiaError {
  const message = `${what} has format version ${found}, and this Clawdia reads up to ${known}.`;
  return new ClawdiaError('STORE_TOO_NEW', message, 'Upgrade Clawdia. Nothing has been changed.');
}

export async function writeSynced(path: string, data: string | Uint8Array): Promise<void> {
  const file = await open(path, 'w', 0o600);
  try {
    await file.writeFile(data);
    await file.sync();
  } finally {
    await file.close();
  }
}

export async function syncDirectory(path: string): Promise<void> {
  const directory = await open(path, 'r');
  try {
    await directory.sync();
  } finally {
    await directory.close();
  }
}

/** Replaces a file, with mode 0600. After a crash it holds the old content or the new, whole. */
export async function replaceFile(path: string, data: string | Uint8Array): Promise<void> {
  const staged = `${path}.${randomBytes(4).toString('hex')}.tmp`;
  try {
    await mkdir(dirname(path), { recursive: true, mode: 0o700 });
    await writeSynced(staged, data);
    await rename(staged, path);
    await syncDirectory(dirname(path));
  } catch (error) {
    await rm(staged, { force: true }).catch(() => {});
    throw storageFailure(path, error);
  }
}
