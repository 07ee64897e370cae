import { mkdirSync, rmSync } from 'node:fs';
import { expect, test } from 'vitest';
import { sshRun } from '../../main/platform/ssh/session';
import { Running, sh } from '../support/processes';
import { describeWithEachOpenSsh, sshServer } from '../support/servers';

const attempt = (server, target = server.host, more = {}) =>
  sshRun(target, 'echo in', { env: server.env, ...more }).then(
    ({ stdout }) => stdout.trim(),
    (error) => error.details?.reason ?? error,
  );

describeWithEachOpenSsh('logging in with SSH', () => {
  test('a host key must be known, unchanged and not revoked, in a file that can be read', async () => {
    const server = await sshServer();
    const withKeys = (...lines) => {
      server.knownHosts(...lines);
      return attempt(server);
    };
    expect(await withKeys()).toBe('unknown-host');
    expect(await withKeys(server.keyLine('host', 'elsewhere'))).toBe('unknown-host');
    expect(await withKeys(server.keyLine('other'))).toBe('changed-key');
    expect(await withKeys(server.keyLine(), `@revoked ${server.keyLine().replace(/^\S+/, '*')}`)).toBe(
      'revoked-key',
    );
    rmSync(server.at('known_hosts'));
    mkdirSync(server.at('known_hosts'));
    expect(await attempt(server)).toBe('known-hosts');
    expect(server.logins()).toBe(0);

    rmSync(server.at('known_hosts'), { recursive: true });
    expect(await withKeys(server.keyLine('host-ecdsa'))).toBe('in');
    expect(await withKeys(server.keyLine())).toBe('in');
    sh(`ssh-keygen -H -f ${server.at('known_hosts')}`);
    expect(sh(`cat ${server.at('known_hosts')}`).slice(0, 3)).toBe('|1|');
    expect(await attempt(server)).toBe('in');
  });

  test('an alias works wherever ssh does: User, Port, IdentityFile, IdentityAgent, ProxyJump and ProxyCommand', async () => {
    const server = await sshServer();
    const agent = new Running(['ssh-agent', '-D', '-a', server.at('agent.sock')]);
    await agent.says(/SSH_AUTH_SOCK/);
    sh(`ssh-add ${server.at('user')}`, { env: { ...server.env, SSH_AUTH_SOCK: server.at('agent.sock') } });
    const alias = `Host box\nHostName 127.0.0.1\nUser root\nPort ${server.port}`;
    const configurations = [
      [alias],
      [`${alias}\nIdentityAgent ${server.at('agent.sock')}`, `IdentityFile ${server.at('other')}`],
      [`${alias}\nProxyJump hop\nHost hop\nHostName 127.0.0.1`],
      [`${alias}\nProxyJump hop,root@localhost:${server.port}\nHost hop localhost\nHostName 127.0.0.1`],
      [`${alias}\nProxyCommand ssh -F ${server.at('config')} -W %h:%p 127.0.0.1`],
    ];
    for (const configuration of configurations) {
      server.configure(...configuration);
      expect(sh(`ssh -F ${server.at('config')} -o BatchMode=yes box echo in`).trim()).toBe('in');
      expect(await attempt(server, 'box')).toBe('in');
    }
    server.configure('ForwardAgent yes');
    expect(
      (
        await sshRun(server.host, 'echo "[$SSH_AUTH_SOCK]"', {
          env: { ...server.env, SSH_AUTH_SOCK: server.at('agent.sock') },
        })
      ).stdout,
    ).toBe('[]');
  });

  test('with no agent and a locked key it says why, and asks for no password', async () => {
    const server = await sshServer();
    sh(`ssh-keygen -q -p -N passphrase -f ${server.at('user')}`);
    await expect(sshRun(server.host, 'true', { env: server.env })).rejects.toThrow(
      'SSH_AUTH_SOCK is not set',
    );
  });

  test('a hanging command, endless output and a host that looks like an option all end', async () => {
    const server = await sshServer();
    await expect(sshRun(server.host, 'sleep 3', { env: server.env, timeoutMs: 1000 })).rejects.toMatchObject({
      details: { reason: 'timeout' },
    });
    expect((await sshRun(server.host, 'yes', { env: server.env })).stdout.length).toBeLessThan(4_000_000);
    expect(await attempt(server, '-oProxyCommand=false')).toBe('config');
  });
});
