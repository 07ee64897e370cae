import { readdirSync, readFileSync, readlinkSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createServer } from 'node:tls';
import { describe, expect, onTestFinished, test } from 'vitest';
import { selfSigned } from '../../main/platform/network/certificate';
import { bareMachine } from '../support/bare';
import { lacks, ROOT, scratch, until } from '../support/basics';
import { newAgeKey } from '../support/gateway';
import { blindVault, store } from '../support/households';
import { machine, Running, sh } from '../support/processes';
import { sshServer } from '../support/servers';
import { plainKeyFiles, softwareTpm } from '../support/tpm';

let subnets = 0;

/** A laptop with a vault, and a bare server on which it can log in as `box`. */
async function laptopAndServer({ behindNat = false, ...options } = {}) {
  const server = await bareMachine(`10.82.${subnets++}`, options);
  const sshd = await sshServer({ prefix: server.prefix, host: server.far, env: server.env });
  sshd.configure(`Host box\nHostName ${server.far}`);
  const laptop = machine({ env: sshd.env });
  const gateway = await laptop.gateway('--port 0 --lan');
  const { port } = new URL((await gateway.event('network')).url);
  if (behindNat) sh(`${server.prefix.join(' ')} ip rule add ipproto tcp dport ${port} unreachable`);
  await laptop.ok('vault init');
  await store(laptop, { A: 'one' });
  return { laptop, gateway, server, sshd };
}

const connected = (laptop) => expect.poll(() => laptop.ok('devices list')).toMatch(/node +connected/);

describe.skipIf(lacks('namespaces', 'ssh', 'consumers', 'node18'))('`clawdia add`', () => {
  test('installs, pairs and starts the agent of a bare machine, with no token in an argument list', async () => {
    const { laptop, server, sshd } = await laptopAndServer();
    const trace = join(scratch(), 'trace');
    const watching = new Running([
      'strace',
      '-f',
      '-s',
      '9999',
      '-e',
      'trace=execve',
      '-o',
      trace,
      '-p',
      String(sshd.daemon.pid),
    ]);
    await watching.says(/attached/);
    const added = await laptop.json('add box --name web --allow shell');
    await watching.stop();

    expect(added).toMatchObject({ displayName: 'web', tunnel: false, vault: { collections: ['default'] } });
    expect(await laptop.ok('sessions start --harness shell uname')).toBe('Linux\n');
    expect(await server.clawdia.ok('run -- printenv A')).toBe('one\n');
    expect(readFileSync(trace, 'utf8')).toContain('"setup", "join"');
    expect(readFileSync(trace, 'utf8')).not.toMatch(/eyJ[\w-]{20}/);
    expect((await laptop.json('invite list')).invites).toEqual([]);
  });

  test('run again from a newer copy, it upgrades in place and changes no access', async () => {
    const { laptop, server } = await laptopAndServer();
    const first = await laptop.json('add box --no-vault');
    const [version, [agent]] = [
      readlinkSync(join(server.home, '.local/share/clawdia/current')),
      server.agentPids(),
    ];
    const newer = scratch();
    sh(`cp -a dist assets package.json ${newer}; echo >> ${newer}/dist/install.cjs`, { cwd: ROOT });
    const upgraded = machine({
      cli: [process.execPath, join(newer, 'dist/cli/clawdia.mjs')],
      env: laptop.env,
    });

    expect(await upgraded.json('add box')).toMatchObject({ upgraded: true, deviceId: first.deviceId });
    expect(readlinkSync(join(server.home, '.local/share/clawdia/current'))).not.toBe(version);
    expect(server.agentPids()).toEqual([expect.toSatisfy((pid) => pid !== agent)]);
    expect(await server.clawdia.refusal('vault get A')).not.toBe('ok');
  });

  test('shows an unknown host key, and logs in only once the person has confirmed it', async () => {
    const { laptop, server, sshd } = await laptopAndServer();
    sshd.knownHosts();
    const [, fingerprint] = sh(`ssh-keygen -lf ${sshd.at('host.pub')}`).split(' ');

    expect((await laptop.run('add box')).stderr).toContain(fingerprint);
    expect(await laptop.refusal('add box --host-key SHA256:other')).toBe('SSH_FAILED');
    expect(sshd.logins()).toBe(0);
    expect(readdirSync(server.home)).toEqual([]);

    const asked = laptop.terminal('add box');
    await asked.says(/Is it the same\?/);
    asked.type('y');
    await asked.says(/Added /);
    expect(sh(`ssh -F ${sshd.at('config')} -o BatchMode=yes box echo in`)).toBe('in\n');
  });

  test('says what it has left where a step fails, and leaves no invite open', async () => {
    const { laptop, server } = await laptopAndServer({
      env: { CLAWDIA_KEYSTORE: 'tpm', CLAWDIA_TPM: '/nowhere' },
    });
    const { code, stderr } = await laptop.run('add box');

    expect(code).not.toBe(0);
    expect(stderr).toMatch(/TPM at \/nowhere.*installed there/s);
    expect((await laptop.json('invite list')).invites).toEqual([]);
    expect(server.agentPids()).toEqual([]);
  });

  test('hands over the secrets when it is run again after a failure that came after the pairing', async () => {
    const { laptop, server } = await laptopAndServer();
    writeFileSync(join(server.bin, 'systemctl'), '#!/bin/sh\n', { mode: 0o755 });
    writeFileSync(join(server.home, '.config'), '');
    expect(await laptop.refusal('add box')).not.toBe('ok');
    expect((await laptop.json('devices list')).paired).toHaveLength(2);

    rmSync(join(server.bin, 'systemctl'));
    expect(await laptop.json('add box')).toMatchObject({
      upgraded: false,
      vault: { collections: ['default'] },
    });
  });

  test('works where a start-up file prints, and gives a second gateway an agent beside the first one’s', async () => {
    const { laptop, server, sshd } = await laptopAndServer();
    writeFileSync(join(server.home, '.bashrc'), 'printf hello; printf oops >&2');
    await laptop.ok('add box');
    const [first] = server.agentPids();
    const other = machine({ env: sshd.env });
    await other.gateway('--port 0 --lan');
    await other.ok('add box');

    expect(server.agentPids()).toHaveLength(2);
    expect(server.agentPids()).not.toContain(first);
    await connected(laptop);
  });

  test('grants nothing where a remote gateway reports other keys than the machine showed', async () => {
    const server = await bareMachine(`10.82.${subnets++}`);
    const sshd = await sshServer({ prefix: server.prefix, host: server.far, env: server.env });
    sshd.configure(`Host box\nHostName ${server.far}`);
    const { laptop, liar, server: rented } = await blindVault({ laptop: machine({ env: sshd.env }) });
    await rented.ok('settings network true');
    const { ageRecipient } = await newAgeKey();
    liar.edit = (name, reply) => (name === 'devices.find' ? { ...reply, ageRecipient } : reply);
    liar.calls.length = 0;

    expect((await laptop.run('add box')).stderr).toContain('other keys for that machine');
    expect(liar.signedOperations()).toEqual([]);
  });

  test('with --tpm pairs no machine that has none', async () => {
    const { laptop } = await laptopAndServer();
    expect(await laptop.refusal('add box --tpm')).toBe('TPM_UNAVAILABLE');
    expect((await laptop.json('devices list')).paired).toHaveLength(1);
  });

  test('refuses a collection that does not exist before it touches the machine', async () => {
    const { laptop, sshd } = await laptopAndServer();
    expect((await laptop.run('add box --collection typo')).stderr).toContain('typo');
    expect(sshd.logins()).toBe(0);
  });

  test.skipIf(lacks('tpm'))('offers a TPM, and seals the keys to it when asked', async () => {
    const tpm = await softwareTpm();
    const { laptop, server } = await laptopAndServer({ env: { CLAWDIA_TPM: tpm.place } });
    expect((await laptop.run('add box')).stderr).toContain('clawdia add box --tpm');
    expect(plainKeyFiles(server)).not.toEqual([]);

    expect(await laptop.json('add box --tpm')).toMatchObject({ keystore: 'tpm' });
    expect(plainKeyFiles(server)).toEqual([]);
    expect(await server.clawdia.ok('run -- printenv A')).toBe('one\n');
  });

  describe('for a server with no route to the gateway', () => {
    test('keeps a tunnel that opens no port, restores it, and ends it at a revoke', async () => {
      const { laptop, gateway, server, sshd } = await laptopAndServer({ behindNat: true });
      await laptop.ok('vault offline 7d');
      const { deviceId, tunnel } = await laptop.json('add box --allow shell');

      expect(tunnel).toBe(true);
      expect(await server.clawdia.ok('run -- printenv A')).toBe('one\n');
      await connected(laptop);
      expect(await laptop.ok('sessions start --harness shell uname')).toBe('Linux\n');
      expect(sh(`${server.prefix.join(' ')} ss -Hltn`).match(/:\d+/g)).toEqual([`:${sshd.port}`]);

      await gateway.stop('SIGKILL');
      expect(await server.clawdia.ok('run -- printenv A')).toBe('one\n');
      await laptop.gateway('--port 0 --lan');
      await store(laptop, { A: 'two' });
      await expect.poll(() => server.clawdia.ok('run -- printenv A')).toBe('two\n');
      await connected(laptop);

      await laptop.ok(`devices revoke ${deviceId} --yes`);
      await until(() => server.agentPids().length === 0, 'the agent to stop');
      expect(await server.clawdia.refusal('run --offline -- true')).not.toBe('ok');
      await expect.poll(() => sh(`${server.prefix.join(' ')} ss -Htn state established`)).toBe('');
    });

    test('gives whoever arrives by the tunnel no right, and believes no other key at its end', async () => {
      const { laptop, gateway, server } = await laptopAndServer({ behindNat: true });
      await laptop.ok('add box');
      const socket = join(
        server.stateDir,
        readdirSync(server.stateDir).find((name) => name.endsWith('.sock')),
      );
      const ask = (path) =>
        sh(`curl -sk -o /dev/null -w '%{http_code}' --unix-socket ${socket} https://localhost${path}`);
      expect({ health: ask('/healthz'), devices: ask('/api/auth/devices') }).toEqual({
        health: '200',
        devices: '401',
      });

      await gateway.stop();
      rmSync(socket, { force: true });
      const seen = { connections: 0, bytes: 0 };
      const impostor = createServer(await selfSigned(['localhost'], Date.now()), (stream) =>
        stream.on('error', () => {}).on('data', ({ length }) => (seen.bytes += length)),
      );
      impostor.on('connection', () => seen.connections++).listen(socket);
      onTestFinished(() => void impostor.close());

      expect(await server.clawdia.refusal('vault get A')).toBe('CERTIFICATE_MISMATCH');
      expect(seen).toEqual({ connections: expect.toSatisfy((count) => count > 0), bytes: 0 });
    });
  });
});
