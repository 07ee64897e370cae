import { readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join as joinPath } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { join } from '../../main/agent/join';
import { dial } from '../../main/client/control/handshake';
import { unreachable } from '../../main/client/transport/route';
import { remediesFor } from '../../main/presentation/connection';
import { DAY } from '../../main/protocol/limits';
import { outcome, scratch } from '../support/basics';
import { TestClock } from '../support/clock';
import { forwarder, newProfile, operatorOf, SHARED, testGateway } from '../support/gateway';

async function paired(options) {
  const g = await testGateway(options);
  const path = await forwarder(g.url);
  const { profile, connection, deviceId } = await g.member({ url: path.url });
  const dials = async () => {
    const before = path.connections;
    (await dial(profile, connection, { role: 'node' })).control.close();
    return path.connections - before;
  };
  return {
    g,
    path,
    profile,
    connection,
    deviceId,
    dials,
    token: () => profile.keystore.get(`${connection.endpoint}.node-token`),
  };
}

test('a client with a token dials once, and with none saves the one issued and dials again', async () => {
  const { profile, connection, dials, token } = await paired();
  expect(await dials()).toBe(1);
  await profile.drop(connection, 'node');
  expect(await dials()).toBe(2);
  expect(await token()).toMatch(/^eyJ/);
});

test('a client saves a refreshed token, and replaces one that has lapsed with no new request', async () => {
  const { g, dials, token } = await paired({ clock: new TestClock() });
  const first = await token();
  g.clock.jump(20 * DAY);
  expect(await dials()).toBe(1);
  expect(await token()).not.toBe(first);
  g.clock.jump(40 * DAY);
  expect(await dials()).toBe(3);
  expect(await g.pending()).toEqual([]);
});

test('a token that cannot be saved is a warning, and the connection stands', async () => {
  const { profile, connection, dials } = await paired();
  await profile.drop(connection, 'node');
  vi.spyOn(profile.keystore, 'set').mockRejectedValue(new Error('disk full'));
  expect(await dials()).toBe(2);
  expect(await dials()).toBe(1);
  expect(profile.warnings).toEqual([expect.stringContaining('disk full')]);
});

test.each([DAY, -DAY])(
  'a device whose clock is off by %d ms pairs and reconnects, by knock and by code, over TLS',
  async (offset) => {
    const g = await testGateway({ lan: true });
    const clock = {
      now: () => Date.now() + offset,
      after: (ms, action) => clearTimeout.bind(null, setTimeout(action, ms)),
    };
    for (const code of [false, true]) {
      const profile = newProfile({}, clock);
      await join(
        profile,
        { url: g.lanUrl },
        { role: 'node', code, onWaiting: ({ requestId }) => g.call('device.pair.approve', { requestId }) },
      );
      expect(
        await (await operatorOf(profile)).call('health', {}),
        code ? 'by code' : 'by knock',
      ).toMatchObject({ ok: true });
    }
  },
);

test('each endpoint has its own keys, and a saved secret goes to no other', async () => {
  const { g, path, profile, connection, deviceId } = await paired();
  const other = await forwarder(g.url);
  await profile.keep(connection, 'shared', SHARED);
  await profile.keep(connection, 'bearer', 'proxy-key');
  expect(
    await outcome(dial(profile, profile.connections.at(other.url), { role: 'operator', knock: true })),
  ).toBe('PAIRING_REQUIRED');
  expect(connection.endpoint).toBe(`127.0.0.1_${path.port}`);
  expect((await g.pending())[0].deviceId).not.toBe(deviceId);
  expect(other.traffic.join('')).not.toContain('proxy-key');
});

test('a saved connection whose URL was changed by hand is refused, and its token is kept', async () => {
  const { g, path, profile, token } = await paired();
  const other = await forwarder(g.url);
  const file = joinPath(profile.stateDir, 'connections.json');
  writeFileSync(file, readFileSync(file, 'utf8').replace(path.url, other.url));
  expect(() => profile.connections.all()).toThrow('its endpoint is not that of its url');
  expect(await token(), 'the saved token').toBeTruthy();
});

function folderWithEnvFile() {
  const folder = scratch();
  writeFileSync(joinPath(folder, '.env'), '\ufeffexport OPENCLAW_GATEWAY_URL="wss://gw.example.net/ws"\r\n');
  return folder;
}

test('a gateway that a .env file names is added once, and never draws the environment’s token to itself', async () => {
  const folder = folderWithEnvFile();
  const profile = newProfile({ CLAWDIA_GATEWAY_TOKEN: SHARED });
  await profile.adoptEnvironment(folder);
  const connection = await profile.adoptEnvironment(folder);
  expect(profile.connections.all().map(({ endpoint }) => endpoint)).toEqual(['local', 'gw.example.net_443']);
  expect(await profile.secret(connection, 'shared')).toBeUndefined();
});

test('a gateway that the environment names gets the environment’s token, whatever a .env file says', async () => {
  const folder = folderWithEnvFile();
  const named = newProfile({ CLAWDIA_GATEWAY_URL: 'http://localhost:1', CLAWDIA_GATEWAY_TOKEN: SHARED });
  expect(await named.secret(await named.adoptEnvironment(folder), 'shared')).toBe(SHARED);
});

test('after a token mismatch, clearing the token needs no approval, and resetting the identity does', async () => {
  const { g, profile, connection, deviceId, dials } = await paired();
  await g.call('device.token.rotate', { deviceId, role: 'node' });
  expect(remediesFor(await dials().catch((error) => error))).toEqual(['clear-token', 'reset-identity']);
  await profile.remedy(connection, 'node', 'clear-token');
  expect(await dials()).toBe(2);
  await profile.remedy(connection, 'node', 'reset-identity');
  expect(await outcome(dial(profile, connection, { role: 'node', knock: true }))).toBe('PAIRING_REQUIRED');
  expect((await g.pending())[0].deviceId).not.toBe(deviceId);
});

test.each([401, 403])('HTTP %d from a proxy asks for a bearer key, which is then sent', async (status) => {
  const seen = [];
  const proxy = createServer(({ headers }, response) => {
    seen.push(headers.authorization);
    response.writeHead(status).end('<html>no</html>');
  });
  await new Promise((resolve) => proxy.listen(0, '127.0.0.1', resolve));
  onTestFinished(() => proxy.close());
  const profile = newProfile();
  const connection = profile.connections.at(`http://127.0.0.1:${proxy.address().port}`);
  const attempt = () => dial(profile, connection, { role: 'operator' }).catch(remediesFor);
  expect(await attempt()).toEqual(['bearer-key']);
  await profile.remedy(connection, 'operator', 'bearer-key', 'Bearer key\n');
  await attempt();
  expect(seen).toEqual([undefined, 'Bearer key']);
});

test('no connect and no call hangs: one waits as long as the setting says, the other twice that', async () => {
  const { path, profile, dials } = await paired();
  await profile.setPreferences({ connectTimeoutSeconds: 1 });
  const stalled = await operatorOf(profile);
  path.stalled = true;
  await Promise.all([
    expect(dials()).rejects.toThrow('within 1 second.'),
    expect(stalled.call('health', {})).rejects.toThrow('within 2 seconds'),
  ]);
});

test('a call that is waiting when its connection drops ends as disconnected', async () => {
  const { path, profile } = await paired();
  const dropped = await operatorOf(profile);
  path.stalled = true;
  const call = outcome(dropped.call('health', {}));
  path.cut();
  expect(await call).toBe('DISCONNECTED');
});

test('another owner at a pinned address is a hard stop', async () => {
  const { path, profile, connection } = await paired();
  path.target = (await testGateway()).url;
  expect(await outcome(join(profile, connection, { role: 'node' }))).toBe('OWNER_CHANGED');
});

test('on macOS an unreachable host names the Local Network setting', () => {
  const explain = (platform) =>
    unreachable(
      Object.assign(new Error('no route'), { code: 'EHOSTUNREACH' }),
      { connection: { url: 'https://10.0.0.2' } },
      platform,
    ).hint;
  expect(explain('darwin')).toContain('Privacy & Security > Local Network');
  expect(explain('linux')).not.toContain('macOS');
});
