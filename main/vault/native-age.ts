// Decrypts age files for X25519 keys (https://c2sp.org/age) with Node's own crypto. The age library uses web
// streams and takes ten times as long for a small file, so it is bypassed here; it does all encryption.
import {
  createDecipheriv,
  createHmac,
  createPrivateKey,
  createPublicKey,
  diffieHellman,
  type KeyObject,
  timingSafeEqual,
} from 'node:crypto';
import { bech32 } from '@scure/base';

const PKCS8_PREFIX = Buffer.from('302e020100300506032b656e04220420', 'hex');
const TAG_BYTES = 16;
const NONCE_BYTES = 16;
const CHUNK_BYTES = 64 * 1024 + TAG_BYTES;
const VERSION_LINE = 'age-encryption.org/v1\n';
const STANZA = /-> ([!-~]+(?: [!-~]+)*)\n((?:[A-Za-z0-9+/]{64}\n)*[A-Za-z0-9+/]{0,63})\n/y;
const MAC_LINE = /--- ([A-Za-z0-9+/]{43})\n/y;

interface Key {
  privateKey: KeyObject;
  publicKey: Buffer;
}

function keyOf(identity: string): Key {
  const { prefix, bytes } = bech32.decodeToBytes(identity);
  check(prefix === 'age-secret-key-' && identity.startsWith('AGE-') && bytes.length === 32);
  const der = Buffer.concat([PKCS8_PREFIX, bytes]);
  const privateKey = createPrivateKey({ key: der, format: 'der', type: 'pkcs8' });
  const { x = '' } = createPublicKey(privateKey).export({ format: 'jwk' });
  return { privateKey, publicKey: Buffer.from(x, 'base64url') };
}

function check(holds: unknown): asserts holds {
  if (!holds) throw new Error('It is not an age file for this key.');
}

/** Accepts only canonical unpadded base64, as the age format requires. */
function fromBase64(text: string): Buffer {
  const bytes = Buffer.from(text, 'base64');
  check(bytes.toString('base64').replace(/=+$/, '') === text);
  return bytes;
}

function hmac(key: Uint8Array | string, data: Uint8Array | string): Buffer {
  return createHmac('sha256', key).update(data).digest();
}

/** HKDF-SHA-256 for one block of output, which is two HMACs (RFC 5869). `hkdfSync` is slow to set up. */
function derive(secret: Uint8Array, salt: Uint8Array | string, info: string): Buffer {
  return hmac(hmac(salt, secret), `${info}\x01`);
}

function unseal(key: Buffer, nonce: Buffer, sealed: Buffer): Buffer | undefined {
  const decipher = createDecipheriv('chacha20-poly1305', key, nonce, { authTagLength: TAG_BYTES });
  const plain = decipher.setAuthTag(sealed.subarray(-TAG_BYTES)).update(sealed.subarray(0, -TAG_BYTES));
  try {
    decipher.final();
    return plain;
  } catch {
    return undefined;
  }
}

function unwrap({ privateKey, publicKey }: Key, [, text = '', ...more]: string[], body: Buffer) {
  const share = fromBase64(text);
  check(more.length === 0 && share.length === 32 && body.length === 16 + TAG_BYTES);
  const jwk = { kty: 'OKP', crv: 'X25519', x: share.toString('base64url') };
  // OpenSSL throws for a low-order point, which would give an all-zero shared secret.
  const secret = diffieHellman({ privateKey, publicKey: createPublicKey({ key: jwk, format: 'jwk' }) });
  const key = derive(secret, Buffer.concat([share, publicKey]), 'age-encryption.org/v1/X25519');
  return unseal(key, Buffer.alloc(12), body);
}

function readHeader(key: Key, file: Buffer): { fileKey: Buffer; length: number } {
  const macAt = file.indexOf('\n---') + 1;
  const header = file.toString('latin1', 0, file.indexOf('\n', macAt) + 1);
  check(macAt > 0 && header.startsWith(VERSION_LINE));
  let fileKey: Buffer | undefined;
  for (let at = VERSION_LINE.length; at < macAt; at = STANZA.lastIndex) {
    STANZA.lastIndex = at;
    const [, line, lines = ''] = STANZA.exec(header) ?? [];
    check(line);
    const [args, body] = [line.split(' '), fromBase64(lines.replaceAll('\n', ''))];
    check(args[0] !== 'scrypt');
    if (args[0] === 'X25519') fileKey ??= unwrap(key, args, body);
  }
  MAC_LINE.lastIndex = macAt;
  const mac = MAC_LINE.exec(header)?.[1];
  check(fileKey && mac);
  const expected = hmac(derive(fileKey, '', 'header'), file.subarray(0, macAt + '---'.length));
  check(timingSafeEqual(expected, fromBase64(mac)));
  return { fileKey, length: header.length };
}

function open(key: Key, file: Buffer): Uint8Array {
  const { fileKey, length } = readHeader(key, file);
  const payload = file.subarray(length + NONCE_BYTES);
  const payloadKey = derive(fileKey, file.subarray(length, length + NONCE_BYTES), 'payload');
  const count = Math.max(1, Math.ceil(payload.length / CHUNK_BYTES));
  // A Buffer is avoided because its `slice` does not copy and its memory may come from a shared pool.
  const plain = new Uint8Array(payload.length - count * TAG_BYTES);
  const nonce = Buffer.alloc(12);
  for (let index = 0; index < count; index++) {
    nonce.writeUInt32BE(index, 7);
    nonce[11] = index === count - 1 ? 1 : 0;
    const chunk = unseal(payloadKey, nonce, payload.subarray(index * CHUNK_BYTES, (index + 1) * CHUNK_BYTES));
    check(chunk && (chunk.length > 0 || index === 0));
    plain.set(chunk, index * (CHUNK_BYTES - TAG_BYTES));
    chunk.fill(0);
  }
  return plain;
}

/**
 * Returns an opener for an X25519 age identity, or undefined if the text is not one. The opener gives
 * undefined for a file that it cannot decrypt.
 */
export function nativeOpener(identity: string) {
  try {
    const key = keyOf(identity);
    return {
      recipient: bech32.encodeFromBytes('age', key.publicKey),
      open(file: Uint8Array): Uint8Array | undefined {
        try {
          return open(key, Buffer.from(file.buffer, file.byteOffset, file.length));
        } catch {
          return undefined;
        }
      },
    };
  } catch {
    return undefined;
  }
}
