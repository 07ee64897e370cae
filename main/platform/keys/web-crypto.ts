// Imported for its effect, before anything else: Node 18 has WebCrypto, but not as a global.

if (!('crypto' in globalThis)) {
  const { webcrypto }: typeof import('node:crypto') = require('node:crypto');
  Object.assign(globalThis, {
    crypto: webcrypto,
    CryptoKey: (webcrypto as unknown as { CryptoKey: unknown }).CryptoKey,
  });
}
