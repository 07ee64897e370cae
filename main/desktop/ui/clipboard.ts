import { clipboard } from 'electron';
import { sha256Hex } from '../../platform/keys/signing';
import { TIMES } from '../../protocol/limits';

let copied: { hash: string; timer: NodeJS.Timeout } | undefined;

/** Copies a secret, and takes it off the clipboard again after a while. */
export async function copyForAWhile(secret: string): Promise<void> {
  clearTimeout(copied?.timer);
  copied = { hash: sha256Hex(secret), timer: setTimeout(clearCopiedSecret, TIMES.clipboard) };
  await clipboard.writeText(secret);
}

/** Clears the copied secret from the clipboard, unless the user has copied something else since. */
export async function clearCopiedSecret(): Promise<void> {
  if (copied && sha256Hex(await clipboard.readText()) === copied.hash) await clipboard.writeText('');
  copied = undefined;
}
