// Each of these is a way in that `ssh -o BatchMode=yes` has.
import { readFileSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { text } from 'node:stream/consumers';
import ssh2 from 'ssh2';
import { expect, onTestFinished, test } from 'vitest';
import { configuredHosts } from '../../main/platform/ssh/hosts';
import { SshSession, sshRun, sshTunnel } from '../../main/platform/ssh/session';
import { scratch, until } from '../support/basics';
import { Running, sh } from '../support/processes';
import { describeWithEachOpenSsh, sshServer } from '../support/servers';

const attempt = ({ host, env }) =>
  sshRun(host, 'echo in', { env }).then(
    ({ stdout }) => stdout.trim(),
    (error) => error.details?.reason ?? error,
  );

async function greeter(...address) {
  const server = createServer((socket) => socket.end('hello')).listen(...address);
  onTestFinished(() => void server.close());
  return until(() => server.address(), 'a listener');
}

/** Only a certificate gets in, so every login is the system's. */
async function withUserCertificate() {
  const server = await sshServer({
    more: (at) => ['AuthorizedKeysFile none', `TrustedUserCAKeys ${at('other.pub')}`],
  });
  sh('ssh-keygen -q -s other -I me -n root user.pub', { cwd: server.folder });
  return server;
}

describeWithEachOpenSsh('an SSH login', () => {
  test('with IdentitiesOnly offers only the named one of the agent’s nine keys', async () => {
    const server = await sshServer();
    const socket = server.at('agent.sock');
    await new Running(['ssh-agent', '-D', '-a', socket]).says(/SSH_AUTH_SOCK/);
    sh(
      'for n in 1 2 3 4 5 6 7 8; do ssh-keygen -q -t ed25519 -N "" -f k$n; ssh-add k$n; done; ssh-add user; rm user',
      {
        cwd: server.folder,
        env: { ...server.env, SSH_AUTH_SOCK: socket },
      },
    );
    server.configure(`IdentitiesOnly yes\nIdentityAgent ${socket}`, `IdentityFile ${server.at('user.pub')}`);

    expect(await attempt(server)).toBe('in');
    expect(server.daemon.stderr).not.toContain('maximum authentication attempts');
    server.configure(`IdentitiesOnly yes\nIdentityAgent ${socket}`, `IdentityFile ${server.at('k1.pub')}`);
    expect(await attempt(server)).toBe('login');
  });

  test('takes a user certificate, for a command and for a tunnel each way', async () => {
    const server = await withUserCertificate();
    expect(await attempt(server)).toBe('in');

    const { port } = await greeter(0, '127.0.0.1');
    expect(await text(await sshTunnel(server.host, '127.0.0.1', port, { env: server.env }))).toBe('hello');

    const session = new SshSession(server.host, server.env);
    onTestFinished(() => session.close());
    const ours = await greeter(server.at('ours.sock'));
    await session.within(10_000, (login) => login.serve(server.at('theirs.sock'), ours));
    expect(await text(connect(server.at('theirs.sock')))).toBe('hello');
  });

  test('by the system’s ssh forwards no agent and runs no local command, whatever the configuration says', async () => {
    const server = await withUserCertificate();
    const socket = server.at('agent.sock');
    await new Running(['ssh-agent', '-D', '-a', socket]).says(/SSH_AUTH_SOCK/);
    server.configure('ForwardAgent yes\nPermitLocalCommand yes\nLocalCommand echo local');
    const env = { ...server.env, SSH_AUTH_SOCK: socket };
    expect((await sshRun(server.host, 'printf "[$SSH_AUTH_SOCK]"', { env })).stdout).toBe('[]');
  });

  test('takes a host certificate from a known authority, and from no other', async () => {
    const server = await sshServer({
      more(at) {
        sh(`ssh-keygen -q -s ${at('other')} -h -I box -n 127.0.0.1 ${at('host.pub')}`);
        return [`HostCertificate ${at('host-cert.pub')}`];
      },
    });
    server.configure('StrictHostKeyChecking no');
    server.knownHosts(`@cert-authority ${server.keyLine('user')}`);
    expect(await attempt(server)).toMatch(/^(unknown-host|changed-key)$/);
    expect(server.logins()).toBe(0);

    server.knownHosts(`@cert-authority ${server.keyLine('other')}`);
    expect(await attempt(server)).toBe('in');
  });

  test('needs no key on a server that asks for none', async () => {
    const real = await sshServer();
    await real.daemon.stop();
    const server = new ssh2.Server({ hostKeys: [readFileSync(real.at('host'))] }, (client) =>
      client
        .on('error', () => {})
        .on('authentication', (login) => (login.method === 'none' ? login.accept() : login.reject()))
        .on('session', (accept) =>
          accept().on('exec', (start) => {
            const channel = start();
            channel.exit(0);
            channel.end('in\n');
          }),
        ),
    );
    await new Promise((listening) => server.listen(real.port, real.host, listening));
    onTestFinished(() => void server.close());
    real.configure('', 'IdentityFile /nowhere');
    expect(await attempt(real)).toBe('in');
  });
});

test('the hosts to choose from are the aliases of the SSH configuration and of what it includes', () => {
  const folder = scratch();
  writeFileSync(
    `${folder}/config`,
    `Host pi "web" *.lan !x # a comment\nInclude ${folder}/*.conf\nhost=db\n`,
  );
  writeFileSync(`${folder}/more.conf`, `Host pi gpu\nInclude ${folder}/config\n`);
  expect(configuredHosts({ CLAWDIA_SSH_CONFIG: `${folder}/config` })).toEqual(['pi', 'web', 'gpu', 'db']);
});
