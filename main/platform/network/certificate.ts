import {
  createHash,
  createPublicKey,
  generateKeyPairSync,
  type KeyObject,
  randomBytes,
  sign,
  verify,
  webcrypto,
  X509Certificate,
} from 'node:crypto';
import { DAY } from '../../protocol/limits';

export interface Certificate {
  key: string;
  cert: string;
}

const ALGORITHM = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' };
/** Apple's systems refuse a server certificate that lasts over 825 days. */
const LIFETIME = 800 * DAY;

const SPKI = { format: 'der', type: 'spki' } as const;

function pinOfPublic(key: KeyObject): string {
  return createHash('sha256').update(key.export(SPKI)).digest('base64url');
}

/** The SHA-256 of a certificate's public key, which outlives the certificate's renewals. */
export function pinOf(certificate: string | Buffer): string {
  return pinOfPublic(new X509Certificate(certificate).publicKey);
}

export function newKey(): string {
  return generateKeyPairSync('ec', { namedCurve: 'P-256' })
    .privateKey.export({ format: 'pem', type: 'pkcs8' })
    .toString();
}

/** The pin of any certificate that is made for this private key. */
export function pinOfKey(key: string): string {
  return pinOfPublic(createPublicKey(key));
}

export function signWith(key: string, text: string): { publicKey: string; signature: string } {
  return {
    publicKey: createPublicKey(key).export(SPKI).toString('base64url'),
    signature: sign('sha256', Buffer.from(text), key).toString('base64url'),
  };
}

/** Verifies a signature, and returns the pin of the public key, or undefined if it does not verify. */
export function provenPin(publicKey: string, text: string, signature: string): string | undefined {
  try {
    const key = createPublicKey({ key: Buffer.from(publicKey, 'base64url'), ...SPKI });
    return verify('sha256', Buffer.from(text), key, Buffer.from(signature, 'base64url'))
      ? pinOfPublic(key)
      : undefined;
  } catch {
    return undefined;
  }
}

/** The SHA-256 of the whole certificate, which is what browsers show and `oc-pair://` links carry. */
export function fingerprintOf(certificate: string | Buffer): string {
  return createHash('sha256').update(new X509Certificate(certificate).raw).digest('base64url');
}

export function isDueForRenewal({ cert }: Certificate, now: number): boolean {
  return Date.parse(new X509Certificate(cert).validTo) - now < 90 * DAY;
}

/** A self-signed certificate for these names. Each one for the same key has the same pin. */
export async function selfSigned(hosts: string[], now: number, key = newKey()): Promise<Certificate> {
  const x509 = await import('@peculiar/x509');
  const crypto = webcrypto as unknown as Crypto;
  const { subtle } = crypto;
  const keys = {
    privateKey: await subtle.importKey('pkcs8', x509.PemConverter.decodeFirst(key), ALGORITHM, true, [
      'sign',
    ]),
    publicKey: await subtle.importKey(
      'spki',
      new Uint8Array(createPublicKey(key).export(SPKI)),
      ALGORITHM,
      true,
      ['verify'],
    ),
  };
  const names = hosts.map((value) => ({
    type: /^[\d.]+$|:/.test(value) ? ('ip' as const) : ('dns' as const),
    value,
  }));
  const certificate = await x509.X509CertificateGenerator.createSelfSigned(
    {
      serialNumber: `01${randomBytes(15).toString('hex')}`,
      name: 'CN=Clawdia gateway',
      notBefore: new Date(now - 2 * DAY),
      notAfter: new Date(now + LIFETIME),
      signingAlgorithm: ALGORITHM,
      keys,
      extensions: [
        new x509.SubjectAlternativeNameExtension(names),
        new x509.ExtendedKeyUsageExtension([x509.ExtendedKeyUsage.serverAuth]),
      ],
    },
    crypto,
  );
  return { key, cert: certificate.toString('pem') };
}
