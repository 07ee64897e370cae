// Words that two screens show. They match only if both ends see the same device keys and the same owner, so a
// gateway in the middle cannot swap one.

import { sha256 } from '@noble/hashes/sha2.js';
import { wordlist } from '@scure/bip39/wordlists/english.js';
import { ClawdiaError } from '../errors';

/**
 * Returns six BIP 39 words that people compare to detect a man in the middle. They encode 66 bits of a hash
 * over both of a device's keys and the owner's key.
 */
export function checkWords(
  device: { publicKey?: string; ageRecipient?: string },
  ownerKey: string | undefined,
): string | undefined {
  if (!device.publicKey && !device.ageRecipient) return undefined;
  const keys = [device.publicKey ?? '', device.ageRecipient ?? '', ownerKey ?? ''];
  const hash = sha256(new TextEncoder().encode(`clawdia/check-words/v1\n${JSON.stringify(keys)}`));
  const view = new DataView(hash.buffer, hash.byteOffset);
  return [0, 2, 4, 6, 8, 10].map((at) => wordlist[view.getUint16(at) % 2048]).join(' ');
}

export function sameWords(typed: string, words: string | undefined): boolean {
  return (
    typed
      .toLowerCase()
      .match(/[a-z]+/g)
      ?.join(' ') === words
  );
}

export function wordsDiffer(): ClawdiaError {
  return new ClawdiaError(
    'CHECK_WORDS_DIFFER',
    'The check words are not those of this request.',
    'Nothing was approved. Another machine may be asking, or one may be in between.',
  );
}
