import { spawnSync } from 'node:child_process';
import { chmodSync, mkdirSync, readFileSync, readlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import pg from 'pg';
import { afterEach, beforeEach, describe, onTestFinished, vi } from 'vitest';
import { freePort, lacks, scratch, until } from './basics';
import { CLI, Running, sh } from './processes';

/** Another host, in a network namespace of its own, joined to this one by a cable. */
export async function otherHost(subnet) {
  const holder = new Running(['unshare', '--net', 'sleep', '600']);
  await until(
    () => readlinkSync(`/proc/${holder.pid}/ns/net`) !== readlinkSync('/proc/self/ns/net'),
    'the namespace',
  );
  const prefix = ['nsenter', '-t', String(holder.pid), '-n'];
  const [near, far, cable] = [`${subnet}.1`, `${subnet}.2`, `veth${holder.pid}`];
  sh(
    `ip link add ${cable} type veth peer name eth0 netns ${holder.pid}; ip addr add ${near}/24 dev ${cable}; ip link set ${cable} up`,
  );
  sh(`${prefix.join(' ')} sh -ec 'ip link set lo up; ip addr add ${far}/24 dev eth0; ip link set eth0 up'`);
  onTestFinished(() => void sh(`ip link del ${cable} || true`));
  return { prefix, near, far, cable };
}

/** Declares the tests twice: for the system's OpenSSH, and with a current one first on the PATH. */
export function describeWithEachOpenSsh(name, tests) {
  describe.skipIf(lacks('ssh'))(`${name}, with the system’s OpenSSH`, tests);
  describe.skipIf(lacks('ssh', 'openssh10'))(`${name}, with OpenSSH 10`, () => {
    beforeEach(
      () => void vi.stubEnv('PATH', `${dirname(process.env.CLAWDIA_TEST_OPENSSH10)}:${process.env.PATH}`),
    );
    afterEach(() => void vi.unstubAllEnvs());
    tests();
  });
}

/** A real sshd with scratch keys, and a client configuration for it. Unless `env` is given, a login finds `clawdia` on its PATH. */
export async function sshServer({
  prefix = [],
  host = '127.0.0.1',
  stateDir = '',
  env,
  more = () => [],
} = {}) {
  const folder = scratch();
  const port = await freePort();
  const at = (name) => join(folder, name);
  chmodSync(folder, 0o755);
  // Where Debian's sshd and conda-forge's shut their unprivileged halves in.
  for (const empty of ['/run/sshd', '/var/empty']) mkdirSync(empty, { recursive: true });
  sh(
    'for name in host user other; do ssh-keygen -q -t ed25519 -N "" -f $name; done; ssh-keygen -q -t ecdsa -N "" -f host-ecdsa',
    { cwd: folder },
  );
  writeFileSync(
    at('clawdia'),
    `#!/bin/sh\necho "$* agent=$SSH_AUTH_SOCK" >> ${at('commands')}\nexec ${process.execPath} ${CLI} "$@"\n`,
    { mode: 0o755 },
  );
  writeFileSync(at('commands'), '');
  writeFileSync(
    at('sshd_config'),
    [
      ...more(at),
      `ListenAddress ${host}:${port}`,
      `HostKey ${at('host')}`,
      `HostKey ${at('host-ecdsa')}`,
      `AuthorizedKeysFile ${at('user.pub')}`,
      'StrictModes no',
      'UsePAM no',
      'PasswordAuthentication no',
      'PidFile none',
      'MaxStartups 100',
      `SetEnv ${Object.entries(
        env ?? { PATH: `${folder}:/usr/bin:/bin`, CLAWDIA_STATE_DIR: stateDir, HOME: folder },
      )
        .map(([name, value]) => `"${name}=${value}"`)
        .join(' ')}`,
    ].join('\n'),
  );
  const daemon = new Running([...prefix, sh('command -v sshd').trim(), '-D', '-e', '-f', at('sshd_config')]);
  await daemon.says(/Server listening/);

  const server = {
    folder,
    host,
    port,
    at,
    daemon,
    env: { PATH: process.env.PATH, CLAWDIA_SSH_CONFIG: at('config') },
    keyLine: (name = 'host', as = host) => `[${as}]:${port} ${readFileSync(at(`${name}.pub`), 'utf8')}`,
    knownHosts: (...lines) => writeFileSync(at('known_hosts'), lines.join('')),
    /** The first value of an option wins, so these lines override the defaults after them. */
    configure: (lines = '', identity = `IdentityFile ${at('user')}`) =>
      writeFileSync(
        at('config'),
        `${lines}\nHost *\nPort ${port}\n${identity}\nUserKnownHostsFile ${at('known_hosts')}\nGlobalKnownHostsFile /dev/null\n`,
      ),
    commands: () => readFileSync(at('commands'), 'utf8').split('\n').filter(Boolean),
    logins: () => daemon.stderr.match(/Accepted publickey/g)?.length ?? 0,
  };
  server.knownHosts(server.keyLine());
  server.configure();
  return server;
}

/** A real PostgreSQL server of our own. It will not run as root, so root lends it to `nobody`. */
export async function postgresServer(later, configure = () => {}) {
  const folder = scratch(later);
  const port = await freePort();
  const user = process.getuid() === 0 ? { uid: 65534, gid: 65534 } : {};
  chmodSync(folder, 0o777);
  const made = spawnSync(
    'initdb',
    ['-D', `${folder}/data`, '-U', 'clawdia', '--auth=trust', '--no-sync', '-E', 'UTF8', '--locale=C'],
    { ...user, cwd: folder },
  );
  if (made.status !== 0) throw new Error(`initdb failed: ${made.stderr}`);
  configure(`${folder}/data`);
  let server;
  const start = () => {
    server = new Running(
      ['postgres', '-D', `${folder}/data`, '-p', String(port), '-h', '127.0.0.1', '-k', folder],
      { ...user, cwd: folder, later: () => {} },
    );
    return server.says(/ready to accept connections/);
  };
  const stop = () => server.stop('SIGINT');
  later(stop);
  await start();
  const urlOf = (name) => `postgres://clawdia:a-password@127.0.0.1:${port}/${name}`;
  const query = async (text, connectionString = urlOf('postgres')) => {
    const client = new pg.Client({ connectionString });
    await client.connect();
    return client.query(text).finally(() => client.end());
  };
  let count = 0;
  return {
    port,
    folder,
    start,
    stop,
    query,
    async database() {
      const name = `gateway${++count}`;
      await query(`CREATE DATABASE ${name}`);
      return urlOf(name);
    },
  };
}
