import { getCiphers } from 'node:crypto';
import { sha256Hex, verifySignature } from '../platform/keys/signing';
import type { Primitives } from './format';
import { nativeOpener } from './native-age';

/** Whether ChaCha20-Poly1305, age's cipher, is available. Electron's Node and FIPS-mode Node lack it. */
let hasCipher: boolean | undefined;

export const nodePrimitives: Primitives = {
  verify: verifySignature,
  sha256: sha256Hex,
  async opener(identity) {
    hasCipher ??= getCiphers().includes('chacha20-poly1305');
    return hasCipher && typeof identity === 'string'
      ? nativeOpener(identity)
      : (await import('./age')).libraryOpener(identity);
  },
  toBase64: (bytes) => Buffer.from(bytes).toString('base64'),
  fromBase64: (text) => Buffer.from(text, 'base64'),
};
