// Connects to PostgreSQL with the TLS that libpq would use for the same URL and environment. The `pg` library
// differs: with no `sslmode` it does not encrypt, and with `require` it checks the host name.
import { X509Certificate } from 'node:crypto';
import { existsSync, readFileSync } from 'node:fs';
import { isIP } from 'node:net';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { type ConnectionOptions, checkServerIdentity, type PeerCertificate } from 'node:tls';
import pg from 'pg';
import { allAuthorities } from '../platform/authorities';
import type { Environment } from '../platform/paths';
import { ClawdiaError, messageOf, systemCode } from '../protocol/errors';
import { label } from '../protocol/text';

/** For each `sslmode`, the connection attempts in order: true is with TLS, and false without. */
const ATTEMPTS = new Map([
  ['disable', [false]],
  ['allow', [false, true]],
  ['prefer', [true, false]],
  ['require', [true]],
  ['verify-ca', [true]],
  ['verify-full', [true]],
  // This one is the `pg` library's own.
  ['no-verify', [true]],
]);

function usage(message: string, hint: string): ClawdiaError {
  return new ClawdiaError('USAGE', message, hint);
}

/**
 * Checks the server's name as libpq does: an IP address may also match a name in the certificate, unless the
 * certificate lists IP addresses.
 */
function checkName(host: string, certificate: PeerCertificate): Error | undefined {
  const parsed = new X509Certificate(certificate.raw);
  const byName =
    isIP(host) &&
    !parsed.subjectAltName?.includes('IP Address') &&
    parsed.checkHost(host, { subject: 'always' });
  return byName ? undefined : checkServerIdentity(host, certificate);
}

function tlsOf(url: URL, env: Environment) {
  const setting = (name: string) =>
    url.searchParams.getAll(name).at(-1) || env[`PG${name.toUpperCase()}`] || undefined;
  const fileOf = (name: string, usual: string) => {
    const path = setting(name) ?? join(env.HOME ?? homedir(), '.postgresql', usual);
    return existsSync(path) ? readFileSync(path, 'utf8') : undefined;
  };
  const rootName = setting('sslrootcert');
  const isRequired = /^(true|1)$/.test(
    url.searchParams.get('ssl') ?? url.searchParams.get('requiressl') ?? '',
  );
  const mode =
    url.searchParams.getAll('sslmode').at(-1) ??
    (isRequired ? 'require' : (env.PGSSLMODE ?? (rootName === 'system' ? 'verify-full' : 'prefer')));
  const attempts = ATTEMPTS.get(mode);
  if (!attempts)
    throw usage(
      `"${label(mode)}" is not an sslmode.`,
      'Use disable, allow, prefer, require, verify-ca or verify-full.',
    );
  if (rootName === 'system' && mode !== 'verify-full')
    throw usage(`sslrootcert=system is of no use with sslmode=${mode}.`, 'Use sslmode=verify-full.');
  // libpq refuses `verify-full` with no root file. The public CAs are used here instead, so that a URL that
  // works with version 0.1 works here too.
  const root = rootName === 'system' || mode === 'no-verify' ? undefined : fileOf('sslrootcert', 'root.crt');
  const ca =
    root ?? (mode === 'verify-full' && (rootName ?? 'system') === 'system' ? allAuthorities(env) : undefined);
  if (!ca && mode.startsWith('verify-'))
    throw usage(
      `sslmode=${mode} needs the authority’s certificate, and ${label(rootName ?? '~/.postgresql/root.crt', 200)} does not exist.`,
      'Name that file with sslrootcert.',
    );
  const cert = fileOf('sslcert', 'postgresql.crt');
  const options = (host: string): ConnectionOptions => ({
    ca,
    crl: root && fileOf('sslcrl', 'root.crl'),
    cert,
    key: cert && fileOf('sslkey', 'postgresql.key'),
    passphrase: url.searchParams.get('sslpassword') ?? undefined,
    // With a root file, libpq checks the chain in every mode.
    rejectUnauthorized: ca !== undefined,
    checkServerIdentity: (_, certificate) =>
      mode === 'verify-full' ? checkName(host, certificate) : undefined,
  });
  return { attempts, options };
}

export async function connectPostgres(
  url: URL,
  env: Environment,
  config: pg.ClientConfig,
): Promise<pg.Client> {
  const { attempts, options } = tlsOf(url, env);
  const plain = new URL(url);
  for (const name of [...url.searchParams.keys()])
    if (/^(ssl(?!negotiation)|requiressl|uselibpqcompat)/.test(name)) plain.searchParams.delete(name);
  const clientFor = (ssl: ConnectionOptions | false) =>
    new pg.Client({ ...config, connectionString: plain.href, ssl });
  const { host } = clientFor(false);
  const failures: unknown[] = [];
  for (const encrypted of host.startsWith('/') ? [false] : attempts) {
    const client = clientFor(encrypted && options(host.replace(/^\[|\]$/g, ''))).on('error', () => {});
    try {
      await client.connect();
      return client;
    } catch (error) {
      client.connection.stream.destroy();
      failures.push(error);
      if (
        /^(ECONNREFUSED|ENOTFOUND|E\w+UNREACH)$/.test(systemCode(error) ?? '') ||
        /timeout/.test(messageOf(error))
      )
        break;
    }
  }
  throw new Error([...new Set(failures.map(messageOf))].join('; '));
}
