// The certificate authorities that a user has told programs to trust.
import { readFileSync } from 'node:fs';
import { rootCertificates } from 'node:tls';
import type { Environment } from '../paths';

/** The CA bundle's path on Debian, Red Hat, SUSE, and Alpine or macOS, in that order. */
const SYSTEM_BUNDLES = [
  '/etc/ssl/certs/ca-certificates.crt',
  '/etc/pki/tls/certs/ca-bundle.crt',
  '/etc/ssl/ca-bundle.pem',
  '/etc/ssl/cert.pem',
];

/** Reads a CA bundle. Returns undefined if no path is given or the file cannot be read. */
export function readBundle(path: string | undefined): string | undefined {
  try {
    return path ? readFileSync(path, 'latin1') : undefined;
  } catch {
    return undefined;
  }
}

export function systemBundle(): string {
  for (const path of SYSTEM_BUNDLES) {
    const bundle = readBundle(path);
    if (bundle) return bundle;
  }
  return rootCertificates.join('\n');
}

/**
 * Returns the CA certificates of Node, the system and the user. The packaged app ignores
 * `NODE_EXTRA_CA_CERTS` unless it is read here.
 */
export function allAuthorities(env: Environment, more: string[] = []): string[] {
  const bundles = [
    systemBundle(),
    readBundle(env.NODE_EXTRA_CA_CERTS),
    readBundle(env.SSL_CERT_FILE),
    ...more,
    ...rootCertificates,
  ];
  const certificates = bundles.flatMap(
    (bundle) => bundle?.match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g) ?? [],
  );
  return [...new Map(certificates.map((pem) => [pem.replace(/\s/g, ''), pem])).values()];
}
