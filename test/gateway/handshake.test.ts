import { statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { startGateway } from '../../main/gateway/gateway';
import { DAY, LIMITS, TIMES } from '../../main/protocol/limits';
import { outcome, scratch } from '../support/basics';
import { TestClock } from '../support/clock';
import { SHARED, testGateway } from '../support/gateway';
import { connect, connectParams, newKeys, Wire } from '../support/wire';

const withDevice = (change) => (params) => ({ ...params, device: { ...params.device, ...change } });

test('each faulty handshake gets its own code and close, and leaves no request', async () => {
  const g = await testGateway();
  const keys = newKeys();
  const cases = [
    [{ keys, tamper: withDevice({ signature: newKeys().sign('x') }) }, 'DEVICE_AUTH_SIGNATURE_INVALID'],
    [{ keys, version: 'v1' }, 'DEVICE_AUTH_SIGNATURE_INVALID'],
    [
      { keys, role: 'operator', tamper: (params) => ({ ...params, scopes: ['operator.admin'] }) },
      'DEVICE_AUTH_SIGNATURE_INVALID',
    ],
    [{ keys, signedAt: Date.now() - 125_000 }, 'DEVICE_AUTH_SIGNATURE_EXPIRED'],
    [{ keys, nonce: 'another' }, 'DEVICE_AUTH_NONCE_MISMATCH'],
    [{ keys, nonce: ' ' }, 'DEVICE_AUTH_NONCE_REQUIRED'],
    [{ keys, tamper: withDevice({ id: newKeys().id }) }, 'DEVICE_AUTH_DEVICE_ID_MISMATCH'],
    [{ keys, tamper: withDevice({ publicKey: 'junk' }) }, 'DEVICE_AUTH_DEVICE_ID_MISMATCH'],
    [{ keys, auth: { token: 'wrong' } }, 'AUTH_TOKEN_MISMATCH'],
    [{ keys, auth: { deviceToken: 'wrong' } }, 'AUTH_DEVICE_TOKEN_MISMATCH'],
    [{ keys, auth: { bootstrapToken: 'wrong' } }, 'AUTH_BOOTSTRAP_TOKEN_INVALID'],
    [{ role: 'operator' }, 'DEVICE_IDENTITY_REQUIRED'],
    [{ role: 'node', auth: { token: SHARED } }, 'DEVICE_IDENTITY_REQUIRED'],
    [{ keys, role: 'king' }, 'INVALID_REQUEST'],
    [{ keys, minProtocol: 5, maxProtocol: 6 }, 'PROTOCOL_MISMATCH', 1002],
  ];
  for (const [options, code, close = 1008] of cases) {
    const wire = await connect(g.url, options);
    expect(wire.code).toEqual(code);
    expect(await wire.closed).toEqual(close);
    expect(wire.error.details.hint).toBeTruthy();
  }
  expect(await g.pending()).toEqual([]);
});

test('v2 and v3 proofs, protocols 3 and 4, both paths and every spelling of a key are one device', async () => {
  const g = await testGateway();
  const device = await g.admit();
  const padded = Buffer.from(device.keys.publicKey, 'base64url').toString('base64');
  for (const options of [
    { version: 'v2', maxProtocol: 3 },
    { minProtocol: 4 },
    { tamper: withDevice({ publicKey: padded }) },
    { tamper: withDevice({ publicKey: device.keys.pem }) },
  ]) {
    expect((await device.again(options)).hello).toMatchObject({
      type: 'hello-ok',
      auth: { role: 'node', deviceToken: device.token },
    });
  }
  expect(
    (await connect(`${g.url}/ws`, { keys: device.keys, auth: { deviceToken: device.token } })).code,
  ).toBe('ok');
});

test('a replayed proof fails, and a token without its key is worthless', async () => {
  const g = await testGateway();
  const [device, other] = [await g.admit(), await g.admit()];
  const first = new Wire(g.url);
  const params = connectParams(await first.challenge, { keys: device.keys, auth: { token: device.token } });
  expect((await first.send('connect', params)).ok).toBe(true);
  expect((await connect(g.url, { tamper: () => params })).code).toBe('DEVICE_AUTH_NONCE_MISMATCH');
  expect((await connect(g.url, { auth: { token: device.token } })).code).toBe('DEVICE_IDENTITY_REQUIRED');
  expect((await other.again({ auth: { token: device.token } })).code).toBe('AUTH_TOKEN_MISMATCH');
  expect((await device.again({ role: 'operator' })).code).toBe('AUTH_TOKEN_MISMATCH');
});

test('a token covers no more scopes than were approved, and a connection has only those it asked for', async () => {
  const g = await testGateway();
  const operator = await g.admit({ role: 'operator', scopes: ['operator.read', 'operator.pairing'] });
  expect((await operator.again({ scopes: ['operator.admin'] })).code).toBe('AUTH_SCOPE_MISMATCH');
  const narrow = await operator.again({ scopes: [] });
  expect((await narrow.send('device.pair.list')).error).toMatchObject({
    code: 'FORBIDDEN',
    details: { code: 'MISSING_SCOPE', missingScope: 'operator.pairing' },
  });
  expect((await operator.again({ auth: {}, scopes: ['operator.admin'] })).error.details).toMatchObject({
    reason: 'scope-upgrade',
    approvedScopes: ['operator.read', 'operator.pairing'],
  });
});

test('a token is renewed in use before it lapses, and the old one lasts until then', async () => {
  const g = await testGateway({ clock: new TestClock() });
  const device = await g.admit();
  g.clock.jump(16 * DAY);
  const { token: renewed } = await device.again();
  expect(renewed).not.toBe(device.token);
  expect((await device.again()).code).toBe('ok');
  g.clock.jump(15 * DAY);
  expect((await device.again()).error.details).toMatchObject({
    code: 'AUTH_TOKEN_MISMATCH',
    authReason: 'token_expired',
  });
  expect((await device.again({ auth: { token: renewed } })).code).toBe('ok');
});

test('the shared token is off when unset, and guessing it is limited without locking devices out', async () => {
  const off = await testGateway({ env: { CLAWDIA_GATEWAY_TOKEN: '' } });
  expect((await connect(off.url, { role: 'operator', auth: { token: '' } })).code).toBe(
    'DEVICE_IDENTITY_REQUIRED',
  );
  expect((await connect(off.url, { role: 'operator', auth: { token: SHARED } })).code).toBe(
    'AUTH_TOKEN_MISMATCH',
  );

  const g = await testGateway({ clock: new TestClock() });
  const device = await g.admit();
  const guess = async (token) => (await connect(g.url, { role: 'operator', auth: { token } })).code;
  for (let tries = 0; tries < LIMITS.guesses; tries++)
    expect(await guess(`guess ${tries}`)).toBe('AUTH_TOKEN_MISMATCH');
  expect(await guess(SHARED)).toBe('AUTH_RATE_LIMITED');
  expect((await device.again()).code).toBe('ok');
  g.clock.jump(TIMES.guessWindow);
  expect(await guess(SHARED)).toBe('ok');
});

test('nothing but connect is heard before the handshake, and a silent socket is closed', async () => {
  const g = await testGateway({ clock: new TestClock() });
  const [eager, junk, silent] = [new Wire(g.url), new Wire(g.url), new Wire(g.url)];
  await Promise.all([eager.challenge, junk.challenge, silent.challenge]);
  await g.knock();
  expect((await eager.send('device.pair.list')).ok).toBe(false);
  junk.socket.send('not json');
  expect(await eager.closed).toBe(1008);
  expect(await junk.closed).toBe(1000);
  await g.clock.advance(TIMES.handshake);
  expect(await silent.closed).toBe(1000);
  expect(silent.events).toEqual([]);
});

test('a socket that stops answering is dropped within two heartbeats, and its late close leaves the new one online', async () => {
  const g = await testGateway({ clock: new TestClock() });
  const dead = await g.admit({ socket: { autoPong: false } });
  const fresh = await dead.again({ socket: {} });
  await g.clock.advance(2 * TIMES.heartbeat);
  expect(await dead.closed).toBe(1006);
  expect(fresh.heard('tick').length).toBeGreaterThan(0);
  expect(await g.paired()).toMatchObject([{ connected: true }]);
  await fresh.close();
  await expect.poll(g.paired).toMatchObject([{ connected: false }]);
});

test('two gateways never share a state directory, which is private, and clients are told of a shutdown', async () => {
  const g = await testGateway();
  expect(await outcome(startGateway({ env: g.profile.env, port: 0 }))).toBe('GATEWAY_RUNNING');
  expect(
    await outcome(
      startGateway({
        env: { CLAWDIA_STATE_DIR: scratch(), CLAWDIA_KEYSTORE: 'file' },
        port: Number(new URL(g.url).port),
      }),
    ),
  ).toBe('PORT_UNAVAILABLE');
  expect(
    ['', 'gateway.sock', 'gateway.db'].map((name) => statSync(join(g.stateDir, name)).mode & 0o777),
  ).toEqual([0o700, 0o600, 0o600]);
  expect((await g.call('health')).ok).toBe(true);
  await g.stop();
  expect(await g.owner.closed).toBe(1012);
  expect(g.owner.heard('shutdown')).toHaveLength(1);
});

test('a state directory too deep for a socket path still has an owner socket', async () => {
  const g = await testGateway({ env: { CLAWDIA_STATE_DIR: join(scratch(), 'deep'.repeat(40)) } });
  expect(g.owner.hello.auth.scopes).toEqual(['operator.admin']);
});
