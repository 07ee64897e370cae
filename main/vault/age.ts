import { Decrypter, Encrypter, identityToRecipient } from 'age-encryption';
import type { AgeIdentity, Opener } from './format';

export function encrypterTo(...recipients: string[]): (plain: Uint8Array | string) => Promise<Uint8Array> {
  // Given no recipients, the age library would write a file that nobody can open.
  if (recipients.length === 0) throw new Error('There is no recipient to encrypt to.');
  const encrypter = new Encrypter();
  for (const recipient of recipients) encrypter.addRecipient(recipient);
  return (plain) => encrypter.encrypt(plain);
}

/**
 * Returns a decrypt function that gives undefined for a file it cannot open. The age library's errors may
 * quote their input, so none is passed on.
 */
export function decrypterWith(identity: AgeIdentity): (file: Uint8Array) => Promise<Uint8Array | undefined> {
  const decrypter = new Decrypter();
  decrypter.addIdentity(identity);
  return (file) => decrypter.decrypt(file).catch(() => undefined);
}

export async function libraryOpener(identity: AgeIdentity): Promise<Opener | undefined> {
  const recipient = await identityToRecipient(identity).catch(() => undefined);
  return recipient ? { recipient, open: decrypterWith(identity) } : undefined;
}
