import { expect, test } from 'vitest';
import { TIMES } from '../../main/protocol/limits';
import { outcome } from '../support/basics';
import { TestClock } from '../support/clock';
import { testGateway } from '../support/gateway';
import { signIn } from '../support/households';
import { http, link } from '../support/wire';

test('signing in sets guarded cookies', async () => {
  const g = await testGateway();
  const phone = await g.browser();
  for (const cookie of phone.reply.headers['set-cookie']) expect(cookie).toMatch(/HttpOnly.*SameSite=Strict/);
});

test('a sign-in link works once, and makes one device', async () => {
  const g = await testGateway();
  const phone = await g.browser();
  expect(
    (await http(`${g.url}/api/auth/sign-in`, { json: { token: phone.token }, headers: { origin: g.url } }))
      .status,
  ).toBe(410);
  expect(await g.paired()).toMatchObject([
    { kind: 'browser', scopes: ['operator.read', 'operator.pairing'] },
  ]);
});

test('a browser that is revoked loses its socket, and cannot open another', async () => {
  const g = await testGateway();
  const phone = await g.browser();
  const page = await phone.link();
  await g.call('device.pair.remove', { deviceId: phone.id });
  expect(await page.closed).toBe(4001);
  expect(await outcome(phone.link())).toBe(401);
});

test('a cookie changes nothing unless our own page sends it', async () => {
  const g = await testGateway();
  const {
    headers: { cookie },
  } = await g.browser();
  for (const headers of [{ cookie }, { cookie, origin: 'http://127.0.0.1:1' }]) {
    expect((await http(`${g.url}/api/auth/pair-init`, { json: {}, headers })).status).toBe(403);
    expect(await outcome(link(`${g.url}/ws/browser`, [], { headers }))).toBeGreaterThan(400);
  }
  expect(
    (await http(`${g.url}/api/auth/pair-init`, { json: {}, headers: { cookie, origin: g.url } })).status,
  ).toBe(200);
});

test('no page may be framed', async () => {
  const g = await testGateway();
  expect((await http(`${g.url}/device`)).headers).toMatchObject({
    'x-frame-options': 'DENY',
    'content-security-policy': expect.stringContaining("frame-ancestors 'none'"),
  });
});

test('an asset’s path cannot leave its folder', async () => {
  const g = await testGateway();
  expect((await http(`${g.url}/assets/..%2f..%2fdesktop.cjs`)).status).toBe(404);
});

test('a session ends after twelve hours, open sockets too, and the marker alone renews nothing', async () => {
  const g = await testGateway({ clock: new TestClock() });
  const phone = await g.browser();
  const page = await phone.link();
  g.clock.jump(TIMES.browserSession);
  await g.knock();
  expect(await page.closed).toBe(4001);
  expect(page.of('device.pair.requested')).toEqual([]);
  expect((await http(`${g.url}/api/auth/session`, { headers: phone.headers })).body).toEqual({
    signedIn: false,
    renewable: false,
  });
  expect((await http(`${g.url}/api/auth/renew`, { json: {}, headers: phone.headers })).body.error.code).toBe(
    'PASSKEY_REQUIRED',
  );
  expect(await outcome(link(`${g.url}/ws/browser`, [phone.marker]))).toBe(401);
});

const adminOnLocalhost = (g) => g.browser('admin', g.url.replace('127.0.0.1', 'localhost'));

test('with no passkey a browser can neither destroy nor make itself a way round that', async () => {
  const g = await testGateway({ clock: new TestClock() });
  const browser = await adminOnLocalhost(g);
  const [page, { id: deviceId }] = [await browser.link(), await g.admit()];
  const { requestId } = await g.knock({ role: 'operator', scopes: ['operator.admin'] });
  for (const [method, params] of [
    ['device.pair.remove', { deviceId }],
    ['device.pair.remove', { deviceId, assertion: {} }],
    ['browsers.invite', { as: 'admin' }],
    ['device.pair.approve', { requestId }],
  ]) {
    expect(await outcome(page.call(method, params)), `${method} ${Object.keys(params)}`).toBe(
      'PASSKEY_REQUIRED',
    );
  }
  expect(
    (await http(`${g.url}/api/auth/devices/${deviceId}`, { method: 'DELETE', headers: browser.headers }))
      .status,
  ).toBe(403);
});

test('a browser can add a passkey only at first', async () => {
  const g = await testGateway({ clock: new TestClock() });
  const page = await (await adminOnLocalhost(g)).link();
  expect(await outcome(page.call('passkey.enrolOptions'))).toBe('ok');
  g.clock.jump(TIMES.passkeyEnrolment);
  expect(await outcome(page.call('passkey.enrolOptions'))).toBe('PASSKEY_REQUIRED');
  expect(await outcome((await (await g.browser()).link()).call('passkey.enrolOptions'))).toBe(
    'PASSKEY_REQUIRED',
  );
});

test('signing out revokes the browser, so that a copy of its cookies is worthless', async () => {
  const g = await testGateway();
  const phone = await g.browser();
  await http(`${g.url}/api/auth/sign-out`, { json: {}, headers: phone.headers });
  expect(await outcome(phone.link())).toBe(401);
  expect(await g.paired()).toEqual([]);
});

test.each([
  ['device.pair.remove', (deviceId) => ({ deviceId })],
  ['devices.revoke', (deviceId) => ({ ids: [deviceId] })],
  ['device.token.revoke', (deviceId) => ({ deviceId, role: 'node' })],
  ['device.token.rotate', (deviceId) => ({ deviceId, role: 'node' })],
  ['node.pair.remove', (nodeId) => ({ nodeId })],
  ['gateway.rotateKey', () => ({})],
  ['vault.commit', () => ({ keys: [], files: [] })],
])('from a browser, %s needs a passkey', async (method, paramsFor) => {
  const g = await testGateway();
  const [page, device] = [await (await g.browser('admin')).link(), await g.admit()];
  expect(await outcome(page.call(method, paramsFor(device.id)))).toBe('PASSKEY_REQUIRED');
});

test('an operator that loses its role takes the browsers that it signed in with it', async () => {
  const g = await testGateway();
  const operator = await g.admit({ role: 'operator', scopes: ['operator.admin'] });
  const browser = await signIn(g.url, (await operator.call('browsers.invite', { as: 'admin' })).link);
  await g.call('device.token.revoke', { deviceId: operator.id, role: 'operator' });
  expect(await outcome(browser.call('health'))).toBe(401);
});
