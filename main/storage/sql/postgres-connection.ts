// Connects to PostgreSQL with the TLS that libpq would use for the same URL and environment. The `pg` library
// differs: with no `sslmode` it does not encrypt, and with `require` it checks the host name.

import { X509Certificate } from 'node:crypto';
import { existsSync, readFileSync } from 'node:fs';
import { isIP } from 'node:net';
import { homedir } from 'node:os';
import { join } from 'node:path';
import {
  type ConnectionOptions,
  checkServerIdentity,
  type PeerCertificate,
  type SecureVersion,
} from 'node:tls';
import pg from 'pg';
import { allAuthorities } from '../../platform/network/authorities';
import type { Environment } from '../../platform/paths';
import { ClawdiaError, messageOf, systemCode } from '../../protocol/errors';
import { label } from '../../protocol/text/text';
import type { PostgresUrl } from './postgres-url';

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

function tlsOf({ given, setting }: PostgresUrl, env: Environment) {
  const fileOf = (name: string, usual: string) => {
    const path = setting(name) ?? join(env.HOME ?? homedir(), '.postgresql', usual);
    return existsSync(path) ? readFileSync(path, 'utf8') : undefined;
  };
  const rootName = setting('sslrootcert');
  const isRequired = /^(true|1)$/.test(given.get('ssl') ?? given.get('requiressl') ?? '');
  const mode =
    given.get('sslmode') ??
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
    passphrase: given.get('sslpassword'),
    minVersion: setting('ssl_min_protocol_version') as SecureVersion | undefined,
    maxVersion: setting('ssl_max_protocol_version') as SecureVersion | undefined,
    // With a root file, libpq checks the chain in every mode.
    rejectUnauthorized: ca !== undefined,
    checkServerIdentity: (_, certificate) =>
      mode === 'verify-full' ? checkName(host, certificate) : undefined,
  });
  return { attempts, options };
}

/** The settings that are dealt with here. Any other is passed to the `pg` library, such as `options`. */
const OURS = /^(ssl(?!negotiation)|requiressl$|uselibpqcompat$|host(addr)?$|port$|dbname$)/;

/** The URL of one server, in the form that the `pg` library reads. */
function addressOf(url: PostgresUrl, { host, address, port }: PostgresUrl['servers'][number]): string {
  const settings = new URLSearchParams([...url.given].filter(([name]) => !OURS.test(name)));
  settings.set('host', address ?? host ?? 'localhost');
  settings.set('port', port ?? '5432');
  return `postgres://localhost/${encodeURI(url.setting('dbname') ?? '')}?${settings}`;
}

async function checkWritable(client: pg.Client): Promise<void> {
  const { rows } = await client.query('SHOW transaction_read_only');
  if (rows[0]?.transaction_read_only === 'on') throw new Error('the server is read-only');
}

export async function connectPostgres(
  url: PostgresUrl,
  env: Environment,
  config: pg.ClientConfig,
): Promise<pg.Client> {
  const { attempts, options } = tlsOf(url, env);
  // The `pg` library looks for a password file only through this variable.
  if (url.given.has('passfile')) process.env.PGPASSFILE = url.given.get('passfile');
  const failures: unknown[] = [];
  for (const server of url.servers) {
    const isSocket = !server.address && server.host?.startsWith('/');
    for (const encrypted of isSocket ? [false] : attempts) {
      const ssl = encrypted && options(server.host ?? server.address ?? 'localhost');
      const client = new pg.Client({ ...config, connectionString: addressOf(url, server), ssl }).on(
        'error',
        () => {},
      );
      try {
        await client.connect();
        if (/^(read-write|primary)$/.test(url.setting('target_session_attrs') ?? ''))
          await checkWritable(client);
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
  }
  throw new Error([...new Set(failures.map(messageOf))].join('; '));
}
