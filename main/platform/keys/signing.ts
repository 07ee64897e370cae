import {
  createHash,
  createPrivateKey,
  createPublicKey,
  type KeyObject,
  randomBytes,
  sign,
  timingSafeEqual,
  verify,
} from 'node:crypto';

const PKCS8_PREFIX = Buffer.from('302e020100300506032b657004220420', 'hex');

export interface Signer {
  /** The raw Ed25519 public key in base64url. */
  publicKey: string;
  sign(text: string): string;
}

export function signerFromSeed(seed: Uint8Array): Signer {
  const key = createPrivateKey({ key: Buffer.concat([PKCS8_PREFIX, seed]), format: 'der', type: 'pkcs8' });
  return {
    publicKey: rawKey(createPublicKey(key)),
    sign: (text) => sign(null, Buffer.from(text), key).toString('base64url'),
  };
}

function rawKey(key: KeyObject): string {
  return key.export({ format: 'der', type: 'spki' }).subarray(-32).toString('base64url');
}

export function verifySignature(publicKey: string, text: string, signature: string): boolean {
  try {
    const key = createPublicKey({ key: { kty: 'OKP', crv: 'Ed25519', x: publicKey }, format: 'jwk' });
    return verify(null, Buffer.from(text), key, Buffer.from(signature, 'base64url'));
  } catch {
    return false;
  }
}

/** The normal form of an Ed25519 public key given in base64url, base64 or PEM. */
export function readPublicKey(text: string): string | undefined {
  if (!text.includes('BEGIN PUBLIC KEY')) {
    const raw = Buffer.from(text, 'base64url');
    return raw.length === 32 ? raw.toString('base64url') : undefined;
  }
  try {
    const key = createPublicKey(text);
    return key.asymmetricKeyType === 'ed25519' ? rawKey(key) : undefined;
  } catch {
    return undefined;
  }
}

export function deviceIdOf(publicKey: string): string {
  return sha256Hex(Buffer.from(publicKey, 'base64url'));
}

export function sha256Hex(data: string | Uint8Array): string {
  return createHash('sha256').update(data).digest('hex');
}

export function randomToken(bytes = 32): string {
  return randomBytes(bytes).toString('base64url');
}

/** Compares in constant time, whatever the lengths. */
export function sameSecret(first: string, second: string): boolean {
  return timingSafeEqual(Buffer.from(sha256Hex(first)), Buffer.from(sha256Hex(second)));
}
