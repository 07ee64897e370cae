// A URL must mean to the gateway what it means to psql, so each is given to both.

import { spawnSync } from 'node:child_process';
import { appendFileSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { connectPostgres } from '../../main/storage/sql/postgres-connection';
import { readPostgresUrl } from '../../main/storage/sql/postgres-url';
import { lacks, scratch } from '../support/basics';
import { machine, sh } from '../support/processes';
import { postgresServer } from '../support/servers';

const MODES = ['', 'disable', 'allow', 'prefer', 'require', 'verify-ca', 'verify-full', 'nonsense'];
const IS_ENCRYPTED = 'SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()';

const connect = async (url, env = {}) => connectPostgres(readPostgresUrl(url, env), env, {});

describe.skipIf(lacks('postgres', 'shells'))('with a PostgreSQL that has a self-signed certificate', () => {
  const cleanups = [];
  const later = (cleanup) => cleanups.unshift(cleanup);
  let postgres;
  let home;
  beforeAll(async () => {
    home = scratch(later);
    const make = (name, subject) =>
      `openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=${subject} -keyout ${name}.key -out ${name}.crt`;
    sh([make('server', 'localhost'), make('other', 'localhost'), make('client', 'clawdia')].join('; '), {
      cwd: home,
    });
    postgres = await postgresServer(later, (data) => {
      sh(
        `cp server.key server.crt client.crt ${data}; chown --reference=${data} ${data}/*.key ${data}/*.crt`,
        { cwd: home },
      );
      appendFileSync(join(data, 'postgresql.conf'), "ssl = on\nssl_ca_file = 'client.crt'\n");
      const rules = [
        'hostssl encrypted all all trust',
        'hostnossl plain all all trust',
        'hostssl certified all all cert',
        'host either,postgres all all trust',
        'host guarded all all password',
        'local all all trust',
      ];
      writeFileSync(join(data, 'pg_hba.conf'), rules.join('\n'));
    });
    for (const name of ['encrypted', 'plain', 'either', 'certified', 'guarded'])
      await postgres.query(`CREATE DATABASE ${name}`);
  });
  afterAll(async () => {
    for (const cleanup of cleanups) await cleanup();
  });

  const urlOf = (host, database, settings) =>
    `postgres://clawdia@${host}:${postgres.port}/${database}?${Object.entries(settings)
      .flatMap(([name, value]) => (value ? `${name}=${value}` : []))
      .join('&')}`;

  async function expectSame(cases) {
    const [ours, theirs] = [{}, {}];
    for (const [url, more] of cases) {
      const env = { PATH: process.env.PATH, HOME: home, ...more };
      const key = `${url} ${JSON.stringify(more ?? {})}`;
      theirs[key] =
        { t: 'encrypted', f: 'plain' }[
          spawnSync('psql', ['-XAtw', '-c', IS_ENCRYPTED, url], { env, encoding: 'utf8' }).stdout.trim()
        ] ?? 'refused';
      const client = await connect(url, env).catch(() => undefined);
      ours[key] = client
        ? (await client.query(IS_ENCRYPTED)).rows[0].ssl
          ? 'encrypted'
          : 'plain'
        : 'refused';
      await client?.end();
    }
    expect(ours).toEqual(theirs);
    return new Set(Object.values(ours));
  }

  test.each(['either', 'encrypted', 'plain'])(
    'each sslmode and sslrootcert does what psql does, on a database that takes %s connections',
    async (database) => {
      const roots = ['', 'server.crt', 'other.crt', 'missing.crt'].map((name) => name && join(home, name));
      const cases = MODES.flatMap((sslmode) =>
        roots.map((sslrootcert) => [urlOf('localhost', database, { sslmode, sslrootcert })]),
      );
      expect((await expectSame(cases)).size).toBeGreaterThan(1);
    },
  );

  test('so do another host name, the environment, the files in ~/.postgresql, a client certificate and a socket', async () => {
    const [sslrootcert, sslcert, sslkey] = ['server.crt', 'client.crt', 'client.key'].map((name) =>
      join(home, name),
    );
    const furnished = join(home, 'furnished');
    mkdirSync(join(furnished, '.postgresql'), { recursive: true });
    sh('cp other.crt furnished/.postgresql/root.crt', { cwd: home });
    const outcomes = await expectSame([
      ...['verify-ca', 'verify-full'].map((sslmode) => [
        urlOf('127.0.0.1', 'either', { sslmode, sslrootcert }),
      ]),
      [urlOf('localhost', 'either', {}), { PGSSLMODE: 'disable' }],
      [urlOf('localhost', 'either', { sslmode: 'require' }), { PGSSLMODE: 'disable' }],
      [urlOf('localhost', 'either', { sslmode: 'verify-full' }), { PGSSLROOTCERT: sslrootcert }],
      [urlOf('localhost', 'either', { sslmode: 'require' }), { HOME: furnished }],
      [urlOf('localhost', 'plain', { ssl: 'true' })],
      [urlOf('localhost', 'certified', {})],
      [urlOf('localhost', 'certified', { sslcert, sslkey })],
      [urlOf('localhost', 'either', { host: postgres.folder, sslmode: 'require' })],
    ]);
    expect([...outcomes].sort()).toEqual(['encrypted', 'plain', 'refused']);
  });

  test('so do several hosts, a database or an address in the query, a password with "+", and settings that must not be ignored', async () => {
    await postgres.query("ALTER USER clawdia PASSWORD 'p+w@x'");
    const { port, folder } = postgres;
    const outcomes = await expectSame([
      [`postgres://clawdia@localhost:1,localhost:${port}/either`],
      [`postgres://clawdia@/either?host=${folder}&port=${port}`],
      [urlOf('localhost', 'either', { dbname: 'plain' })],
      [urlOf('nowhere.invalid', 'either', { hostaddr: '127.0.0.1' })],
      [urlOf('localhost', 'either', { hostaddr: '127.0.0.9' })],
      [urlOf('localhost', 'guarded', { password: 'p+w%40x' })],
      [`postgres://clawdia:p+w%40x@localhost:${port}/guarded`],
      [urlOf('localhost', 'either', { target_session_attrs: 'read-write' })],
      [urlOf('localhost', 'either', { target_session_attrs: 'standby' })],
      [urlOf('localhost', 'either', { sslmod: 'verify-full' })],
      [urlOf('localhost', 'either', { channel_binding: 'require' })],
      [urlOf('localhost', 'either', { gssencmode: 'require' })],
      [urlOf('localhost', 'either', {}), { PGSERVICE: 'x' }],
    ]);
    expect([...outcomes].sort()).toEqual(['encrypted', 'plain', 'refused']);
  });

  test('a gateway’s service keeps the TLS variables, and names each file by its whole path', async () => {
    const host = machine({
      env: { PGSSLMODE: 'verify-full', PGSSLCERT: 'me.crt', PGPASSWORD: 'a-password' },
    });
    const { stdout, stderr } = await host.run(
      'service install --no-start --json gateway -- --database postgres://db/a?sslrootcert=ca.crt',
    );
    const unit = readFileSync(JSON.parse(stdout).path, 'utf8');
    for (const text of ['verify-full', `${host.home}/me.crt`, `sslrootcert=${host.home}/ca.crt`])
      expect(unit).toContain(text);
    expect(unit).not.toContain('a-password');
    expect(stderr).toContain('PGPASSWORD is not written');
  });

  test('a gateway with a plain URL encrypts', async () => {
    await machine().gateway(`--port 0 --database ${urlOf('127.0.0.1', 'either', {})}`);
    const { rows } = await postgres.query(
      "SELECT ssl FROM pg_stat_ssl JOIN pg_stat_activity USING (pid) WHERE datname = 'either'",
    );
    expect(rows).toEqual([{ ssl: true }]);
  });
});
