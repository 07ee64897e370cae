import { cpSync, readFileSync, statSync } from 'node:fs';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { proxyFor } from '../../main/platform/proxy';
import { DAY, HOUR, LIMITS, MINUTE } from '../../main/protocol/limits';
import { gatewayActor } from '../../main/storage/audit';
import { recordAccess } from '../../main/vault/server/access-log';
import { isAlive, lacks, until } from '../support/basics';
import { TestClock } from '../support/clock';
import { read, testGateway } from '../support/gateway';
import { blindVault, homeVault, joined, knocking } from '../support/households';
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
  test.each([
    ['gw.example.net', '', true],
    ['gw.example.net', 'example.net', false],
    ['gw.example.net', 'a, .EXAMPLE.net', false],
    ['gw.example.net', '*.example.net', false],
    ['gw.badexample.net', 'example.net', true],
    ['gw.example.net', 'gw.example.net:443', true],
    ['gw.example.net', 'gw.example.net:18791', false],
    ['203.0.113.9', '203.0.113.0/24', false],
    ['203.0.113.9', '113.9 nonsense/99', true],
    ['2001:db8::1', '2001:db8::/32', false],
    ['2001:db8::1', '[2001:db8::1]:18791', false],
    ['gw.example.net', '*', false],
    ['127.0.0.1', '', false],
  ])('%s with NO_PROXY=%s is proxied: %s', (host, NO_PROXY, proxied) => {
    expect(proxyFor({ HTTPS_PROXY: 'proxy.example:3128', NO_PROXY }, host, 18791) !== undefined).toBe(
      proxied,
    );
  });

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

test('a machine with a name that is in use says so, and can replace the old one', async () => {
  const { laptop, url } = await homeVault();
  const old = await joined(url, laptop, 'pi');
  const [fresh, other] = [await knocking(url, ['--name', 'Pi']), await knocking(url, ['--name', 'nas'])];
  expect((await laptop.ok('devices list')).match(/Another machine is called .* already \(\w+/g)).toEqual([
    `Another machine is called Pi already (${old.id.slice(0, 8)}`,
  ]);
  expect(await laptop.refusal(`devices approve ${other.requestId} --replace --yes`)).toBe('NOT_FOUND');
  await laptop.ok(`devices approve ${fresh.requestId} --replace --yes`);
  await fresh.joining.exited;
  expect(await old.refusal('vault get A')).toBe('DEVICE_REVOKED');
  expect(await fresh.host.ok('vault get A')).toBe('one');
});

describe('the logs', () => {
  const entries = Array.from({ length: 50 }, (_, index) => ({ name: `SECRET_NUMBER_${index}`, version: 1 }));
  const fetchAt = (g, times, deviceId = 'd'.repeat(64)) =>
    g.hub.database.write(async (tx) => {
      for (const at of times) await recordAccess(tx, at, deviceId, { collection: 'default', entries });
    });
  const rowsOf = async (g, table) =>
    (await g.hub.database.sql.selectFrom(table).select('id').execute()).length;

  test('a day of fetches each minute is one row a secret, so a year stays far under 50 MiB', async () => {
    const g = await testGateway();
    const midnight = Math.floor(Date.now() / DAY) * DAY - 365 * DAY;
    await fetchAt(
      g,
      Array.from({ length: 1440 }, (_, minute) => midnight + minute * MINUTE),
    );
    expect((await g.call('vault.accessLog', { limit: 500 })).entries).toMatchObject(
      Array(50).fill({ at: midnight, lastAt: midnight + 1439 * MINUTE, count: 1440 }),
    );
    await fetchAt(
      g,
      Array.from({ length: 2 * 364 }, (_, half) => midnight + DAY + half * 12 * HOUR),
    );
    expect(await rowsOf(g, 'vault_access')).toBe(50 * 365);
    await g.stop();
    expect(statSync(join(g.stateDir, 'gateway.db')).size).toBeLessThan(50 * 2 ** 20);
  });

  test('old entries go, but for the newest rows and what `exposed` needs', async () => {
    const g = await testGateway({ clock: new TestClock() });
    await g.setUpVault({ A: 'one' });
    const pi = await g.member({ name: 'pi' });
    await read(await pi.vault(), 'A');
    await fetchAt(
      g,
      Array.from({ length: 300 }, (_, day) => g.clock.now() + day * DAY),
    );
    await g.hub.database.write(async (tx) => {
      for (let index = 0; index < LIMITS.logRowsKept; index++)
        await g.hub.audit.record(tx, gatewayActor('test'), 'filler', { id: 'x' });
    });
    const nextTrim = async (keepLogsDays) => {
      await g.call('settings.set', { keepLogsDays });
      await g.clock.advance(MINUTE);
      await g.hub.database.write(async () => {});
      return [await rowsOf(g, 'vault_access'), (await g.audit('device.approved')).length];
    };
    await g.call('settings.set', { keepLogsDays: 0 });
    g.clock.jump(20 * 365 * DAY);
    await g.restart();
    expect(await nextTrim(0)).toEqual([15_001, 2]);
    expect(await nextTrim(30)).toEqual([LIMITS.logRowsKept + 1, 0]);
    await g.call('device.pair.remove', { deviceId: pi.deviceId });
    expect((await g.call('vault.exposed')).secrets).toMatchObject([
      { name: 'A', exposedTo: [{ fetched: true }] },
    ]);
  });

  test('a device can report only reads of what it fetched, and a report that comes twice counts once', async () => {
    const g = await testGateway();
    await g.setUpVault({ A: 'one', B: 'two' });
    const vault = await (await g.member()).vault();
    await read(vault, 'A');
    const one = { collection: 'default', version: 1, at: Date.now(), lastAt: Date.now(), count: 5 };
    const reads = [
      { ...one, name: 'A' },
      { ...one, name: 'B' },
      { ...one, name: 'A', version: 2 },
    ];
    for (let sent = 0; sent < 2; sent++) await vault.dialled.control.call('vault.reportReads', { reads });
    expect((await g.call('vault.accessLog')).entries.filter(({ kind }) => kind === 'offline')).toMatchObject([
      { name: 'A', count: 5 },
    ]);
  });
});

test('an owner is never offered for replacing', async () => {
  const { laptop, url } = await blindVault();
  const { requestId } = await knocking(url, ['--name', 'laptop']);
  expect(await laptop.refusal(`devices approve ${requestId} --replace --yes`)).toBe('NOT_FOUND');
  expect((await laptop.json('devices list')).pending).toHaveLength(1);
});
