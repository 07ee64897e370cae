import { ClawdiaError, messageOf } from './errors';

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
