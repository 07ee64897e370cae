import { Decrypter, Encrypter } from 'age-encryption';

/** An `AGE-SECRET-KEY-1…`, or in a browser a key that cannot be exported. */
export type AgeIdentity = string | CryptoKey;

export function encrypterTo(...recipients: string[]): (plain: Uint8Array | string) => Promise<Uint8Array> {
  // The library would write a file that nobody can open.
  if (recipients.length === 0) throw new Error('There is no recipient to encrypt to.');
  const encrypter = new Encrypter();
  for (const recipient of recipients) encrypter.addRecipient(recipient);
  return (plain) => encrypter.encrypt(plain);
}

/** Gives undefined for a file that does not open. The library's messages may quote their input, so none is passed on. */
export function decrypterWith(identity: AgeIdentity): (file: Uint8Array) => Promise<Uint8Array | undefined> {
  const decrypter = new Decrypter();
  decrypter.addIdentity(identity);
  return (file) => decrypter.decrypt(file).catch(() => undefined);
}

const AT_ONCE = 32;

/** Maps a few at a time, which keeps the crypto threads busy, and lets other work in between. */
export async function inTurns<T, R>(
  items: readonly T[],
  work: (item: T, index: number) => Promise<R>,
  onProgress?: (done: number) => void,
): Promise<R[]> {
  const results: R[] = [];
  for (let from = 0; from < items.length; from += AT_ONCE) {
    if (from > 0) await new Promise((resolve) => (globalThis.setImmediate ?? setTimeout)(resolve));
    results.push(
      ...(await Promise.all(items.slice(from, from + AT_ONCE).map((item, at) => work(item, from + at)))),
    );
    onProgress?.(results.length);
  }
  return results;
}
