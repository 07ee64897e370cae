// Reads a PostgreSQL URL as libpq does. `URL` cannot: libpq allows several hosts or none, and takes "+" literally.

import type { Environment } from '../../platform/paths';
import { ClawdiaError } from '../../protocol/errors';
import { label } from '../../protocol/text/text';

const FORM = /^postgres(?:ql)?:\/\/(?:([^/?]*)@)?([^/?]*)(\/[^?]*)?(?:\?(.*))?$/is;

const TLS_SETTINGS =
  /^ssl(|mode|rootcert|cert|key|password|crl|negotiation|sni|compression|_m(in|ax)_protocol_version)$/;

/** The variables whose names are not "PG" and the setting's name. */
const VARIABLES: Record<string, string> = { dbname: 'PGDATABASE' };

/** Settings that the `pg` library cannot honour, each with the values that ask for nothing more than it does. */
const HARMLESS: Record<string, string[]> = {
  service: [],
  requirepeer: [],
  require_auth: [],
  channel_binding: ['disable', 'prefer'],
  gssencmode: ['disable', 'prefer'],
  target_session_attrs: ['any', 'read-write', 'primary'],
};

/** The settings that name a file. */
export const FILE_SETTINGS = ['sslrootcert', 'sslcert', 'sslkey', 'sslcrl', 'passfile'];

export interface PostgresUrl {
  /** The URL with no login and no settings, for messages. */
  name: string;
  /** The settings that the URL itself gives. */
  given: Map<string, string>;
  /** A setting from the URL, or else from its `PG…` variable. */
  setting(name: string): string | undefined;
  /** To be tried in turn. `address` is where to connect, if that is not `host`. */
  servers: { host?: string; address?: string; port?: string }[];
}

function notAUrl(): ClawdiaError {
  return new ClawdiaError(
    'USAGE',
    'The database is not a PostgreSQL URL.',
    'Write it as postgres://user@host/name.',
  );
}

function decoded(text: string): string {
  // A "%" that starts no escape stays as it is, as the first release left it.
  return text.replace(/(%[\da-f]{2})+/gi, (escapes) =>
    Buffer.from(escapes.replaceAll('%', ''), 'hex').toString(),
  );
}

export function readPostgresUrl(url: string, env: Environment): PostgresUrl {
  const match = FORM.exec(url.trim());
  if (!match) throw notAUrl();
  const [, login = '', authority = '', path = '', query = ''] = match;
  const [user = '', password = ''] = login.split(/:(.*)/s);
  const places = authority.split(',').map((place) => {
    const [, bracketed, plain, port = ''] = /^(?:\[(.*)\]|([^:]*))(?::(\d*))?$/.exec(place) ?? [];
    if ((bracketed ?? plain) === undefined) throw notAUrl();
    return { host: bracketed ?? plain, port };
  });
  const [host, port] = [places.map((one) => one.host).join(), places.map((one) => one.port).join()];
  const pairs = [
    ...Object.entries({ user, password, host, port, dbname: path.slice(1) }),
    ...query.split('&').map((pair) => pair.split(/=(.*)/s)),
  ];
  const given = new Map(
    pairs.flatMap(([name = '', value]) => (value ? [[decoded(name), decoded(value)] as const] : [])),
  );
  const setting = (name: string) =>
    given.get(name) ?? (env[VARIABLES[name] ?? `PG${name.replaceAll('_', '').toUpperCase()}`] || undefined);

  for (const name of given.keys())
    if (/^ssl/i.test(name) && !TLS_SETTINGS.test(name))
      throw new ClawdiaError(
        'USAGE',
        `Clawdia does not know the database setting "${label(name)}".`,
        'Check its spelling.',
      );
  for (const [name, values] of Object.entries(HARMLESS)) {
    const value = setting(name);
    if (value && !values.includes(value))
      throw new ClawdiaError(
        'USAGE',
        `Clawdia cannot honour the database setting ${name}=${label(value)}.`,
        'Leave it out. To be sure of the server, put sslmode=verify-full in the URL.',
      );
  }

  const [hosts = [], addresses = [], ports = []] = ['host', 'hostaddr', 'port'].map((name) =>
    (setting(name) ?? '').split(','),
  );
  const servers = Array.from({ length: Math.max(hosts.length, addresses.length) }, (_, index) => ({
    host: hosts[index] || undefined,
    address: addresses[index] || undefined,
    port: ports[ports.length === 1 ? 0 : index] || undefined,
  }));
  return { name: `postgres://${authority}${path}`, given, setting, servers };
}
