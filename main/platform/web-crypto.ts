// Imported for its effect, before anything else: Node 18 has WebCrypto, but not as a global.
import { webcrypto } from 'node:crypto';

if (!globalThis.crypto) {
  const { CryptoKey } = webcrypto as unknown as { CryptoKey: unknown };
  Object.assign(globalThis, { crypto: webcrypto, CryptoKey });
}
