import { statSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { proxyFor } from '../../main/platform/network/proxy';
import { DAY, HOUR, LIMITS, MINUTE } from '../../main/protocol/limits';
import { gatewayActor } from '../../main/storage/audit';
import { recordAccess } from '../../main/vault/server/access-log';
import { TestClock } from '../support/clock';
import { read, testGateway } from '../support/gateway';
import { blindVault, homeVault, joined, knocking } from '../support/households';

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
