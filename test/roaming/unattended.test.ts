import { cpSync, readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { isAlive, lacks, until } from '../support/basics';
import { homeVault, joined } from '../support/households';
import { CLI, machine, Running } from '../support/processes';

test.skipIf(lacks('shells'))(
  'a gateway and an agent under nohup outlive their terminal, and still stop when told',
  async () => {
    const host = machine();
    const start = (name, args) =>
      `nohup ${process.execPath} ${CLI} ${name} ${args} > ${name}.log 2>&1 & echo $! > ${name}.pid`;
    const script = `${start('gateway', '--port 0')}; until grep -q ready gateway.log; do sleep 0.1; done
    ${start('agent', '')}; until grep -q Connected agent.log; do sleep 0.1; done; echo started; sleep 60`;
    const terminal = new Running(['script', '-qefc', script, '/dev/null'], { cwd: host.home, env: host.env });
    await terminal.says(/started/);
    const pids = ['agent', 'gateway'].map((name) =>
      Number(readFileSync(join(host.home, `${name}.pid`), 'utf8')),
    );
    onTestFinished(() => void pids.filter(isAlive).map((pid) => process.kill(pid, 'SIGKILL')));
    await terminal.stop('SIGKILL');
    for (const pid of pids) process.kill(pid, 'SIGHUP');
    expect((await host.json('devices list')).paired).toMatchObject([{ connected: true }]);
    expect(pids.map(isAlive)).toEqual([true, true]);
    for (const pid of pids) process.kill(pid, 'SIGTERM');
    await until(() => !pids.some(isAlive), 'both to stop');
  },
);

describe('HTTPS_PROXY', () => {
  /** The only way to a name that resolves nowhere. */
  async function proxyTo(url) {
    const proxy = { port: Number(new URL(url).port), asked: [], carried: [] };
    const sockets = [];
    const server = createServer().on('connect', ({ url: target, headers }, near) => {
      proxy.asked.push(target);
      if (headers['proxy-authorization'] !== `Basic ${btoa('me:p@ss')}`)
        return near.end('HTTP/1.1 407 No\r\n\r\n');
      const far = connect(proxy.port, '127.0.0.1', () => near.write('HTTP/1.1 200 OK\r\n\r\n'));
      sockets.push(
        near.on('error', () => {}),
        far.on('error', () => {}),
      );
      near
        .on('data', (data) => proxy.carried.push(data))
        .pipe(far)
        .pipe(near);
    });
    await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
    onTestFinished(() => void [server.close(), ...sockets.map((socket) => socket.destroy())]);
    return Object.assign(proxy, { address: `127.0.0.1:${server.address().port}` });
  }

  test('a device joins, reads and stays connected through one, with the pin checked from end to end', async () => {
    const [laptop, other] = [machine(), machine()];
    const lanUrl = async (host) => (await (await host.gateway('--port 0 --lan')).event('network')).url;
    const proxy = await proxyTo(await lanUrl(laptop));
    await laptop.ok('settings otherAddresses https://gateway.invalid:18791');
    await laptop.ok('vault init');
    await laptop.ok('vault set A', 'one');
    const pi = machine({
      env: { HTTPS_PROXY: `http://me:p%40ss@${proxy.address}`, CLAWDIA_DISCOVERY: 'off' },
    });
    await pi.join('https://gateway.invalid:18791', laptop);
    await (await pi.agent()).stop();
    expect(await pi.ok('vault get A')).toBe('one');
    expect(proxy.asked[0]).toBe('gateway.invalid:18791');
    expect(proxy.carried.join('')).not.toMatch(/eyJ|GET/);

    proxy.port = Number(new URL(await lanUrl(other)).port);
    expect(await pi.refusal('vault get A')).toBe('CERTIFICATE_MISMATCH');
    const { stderr } = await machine({ env: { https_proxy: `http://me:wrong@${proxy.address}` } }).run(
      'join gateway.invalid',
    );
    expect(stderr).toContain('HTTP 407');
    expect(stderr).not.toContain('wrong');
  });

  test.skipIf(lacks('namespaces'))(
    'a private address that the proxy refuses is reached without it',
    async () => {
      const laptop = machine();
      const { url } = await (await laptop.gateway('--port 0 --lan')).event('network');
      const proxy = await proxyTo(url);
      await machine({ env: { HTTPS_PROXY: proxy.address } }).join(url, laptop);
      expect(proxy.asked).toContain(new URL(url).host);
    },
  );
});

describe('a cloned disk', () => {
  async function cloned(options) {
    const { laptop, url } = await homeVault();
    const [pi, clone] = [await joined(url, laptop, 'pi'), machine(options)];
    cpSync(pi.stateDir, clone.stateDir, { recursive: true });
    return { laptop, pi, clone, faults: async () => (await laptop.json('status')).gateway.faults };
  }

  test('two agents with one key are noticed, and one command makes the copy a device of its own', async () => {
    const { laptop, pi, clone, faults } = await cloned();
    await (await pi.agent()).stop('SIGKILL');
    await pi.agent();
    expect(await faults()).toEqual([]);
    const agent = await clone.agent();
    await laptop.ok('vault set B', 'which makes both agents report');
    await agent.says(/Two machines are using/);
    expect(await faults()).toMatchObject([
      { code: 'DEVICE_CLONED', hint: expect.stringContaining('--as-new') },
    ]);

    const joining = clone.start('join --as-new --name second --json');
    await laptop.ok(`devices approve ${(await joining.event('waiting')).requestId}`);
    expect((await joining.event('paired')).deviceId).not.toBe(pi.id);
    await laptop.ok('vault set B', 'again');
    const connected = async () =>
      (await laptop.json('devices list')).paired.filter((one) => one.connected).length;
    await expect.poll(connected).toBe(2);
    expect(await faults()).toEqual([]);
    expect(await pi.ok('vault get A')).toBe('one');
    expect(await clone.ok('vault get A')).toBe('one');
  });

  test.skipIf(lacks('namespaces'))(
    'two machines that only run jobs are noticed too, and a reboot is not',
    async () => {
      const boot = 'echo other > boot; mount --bind boot /proc/sys/kernel/random/boot_id; exec "$@"';
      const { laptop, pi, clone, faults } = await cloned({
        prefix: ['unshare', '--mount', 'sh', '-ec', boot, 'sh'],
      });
      for (const host of [pi, clone, clone]) await host.ok('vault get A');
      expect(await faults()).toEqual([]);
      await pi.ok('vault get A');
      expect(await faults()).toMatchObject([{ code: 'DEVICE_CLONED' }]);
      expect((await laptop.json('audit --action device.cloned')).entries).toMatchObject([{ subject: pi.id }]);
    },
  );
});
