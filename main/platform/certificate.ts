import { createHash, randomBytes, webcrypto, X509Certificate } from 'node:crypto';
import { DAY } from '../protocol/limits';

export interface Certificate {
  key: string;
  cert: string;
}

const ALGORITHM = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' };
/** Apple's systems refuse a server certificate that lasts over 825 days. */
const LIFETIME = 800 * DAY;

/** The SHA-256 of a certificate's public key, which outlives the certificate's renewals. */
export function pinOf(certificate: string | Buffer): string {
  const spki = new X509Certificate(certificate).publicKey.export({ format: 'der', type: 'spki' });
  return createHash('sha256').update(spki).digest('base64url');
}

/** The SHA-256 of the whole certificate, which is what browsers show and `oc-pair://` links carry. */
export function fingerprintOf(certificate: string | Buffer): string {
  return createHash('sha256').update(new X509Certificate(certificate).raw).digest('base64url');
}

export function isDueForRenewal({ cert }: Certificate, now: number): boolean {
  return Date.parse(new X509Certificate(cert).validTo) - now < 90 * DAY;
}

/** A self-signed certificate for these names. Renewing an earlier one keeps its key, and so its pin. */
export async function selfSigned(hosts: string[], now: number, earlier?: Certificate): Promise<Certificate> {
  const x509 = await import('@peculiar/x509');
  const crypto = webcrypto as unknown as Crypto;
  const { subtle } = crypto;
  const keys = earlier
    ? {
        privateKey: await subtle.importKey(
          'pkcs8',
          x509.PemConverter.decodeFirst(earlier.key),
          ALGORITHM,
          true,
          ['sign'],
        ),
        publicKey: await new x509.X509Certificate(earlier.cert).publicKey.export(
          ALGORITHM,
          ['verify'],
          crypto,
        ),
      }
    : await subtle.generateKey(ALGORITHM, true, ['sign', 'verify']);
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
  const key = x509.PemConverter.encode(await subtle.exportKey('pkcs8', keys.privateKey), 'PRIVATE KEY');
  return { key, cert: certificate.toString('pem') };
}
