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

const keys = newKeys();

test.each([
  [
    'another key’s signature',
    'DEVICE_AUTH_SIGNATURE_INVALID',
    { keys, tamper: withDevice({ signature: newKeys().sign('x') }) },
  ],
  ['a v1 proof', 'DEVICE_AUTH_SIGNATURE_INVALID', { keys, version: 'v1' }],
  [
    'scopes that were not signed',
    'DEVICE_AUTH_SIGNATURE_INVALID',
    { keys, role: 'operator', tamper: (params) => ({ ...params, scopes: ['operator.admin'] }) },
  ],
  [
    'an old signature',
    'DEVICE_AUTH_SIGNATURE_EXPIRED',
    {
      keys,
      get signedAt() {
        return Date.now() - 125_000;
      },
    },
  ],
  ['another nonce', 'DEVICE_AUTH_NONCE_MISMATCH', { keys, nonce: 'another' }],
  ['a blank nonce', 'DEVICE_AUTH_NONCE_REQUIRED', { keys, nonce: ' ' }],
  ['another key’s id', 'DEVICE_AUTH_DEVICE_ID_MISMATCH', { keys, tamper: withDevice({ id: newKeys().id }) }],
  ['junk for a key', 'DEVICE_AUTH_DEVICE_ID_MISMATCH', { keys, tamper: withDevice({ publicKey: 'junk' }) }],
  ['a wrong token', 'AUTH_TOKEN_MISMATCH', { keys, auth: { token: 'wrong' } }],
  ['a wrong device token', 'AUTH_DEVICE_TOKEN_MISMATCH', { keys, auth: { deviceToken: 'wrong' } }],
  ['a wrong bootstrap token', 'AUTH_BOOTSTRAP_TOKEN_INVALID', { keys, auth: { bootstrapToken: 'wrong' } }],
  ['neither key nor token', 'DEVICE_IDENTITY_REQUIRED', { role: 'operator' }],
  ['the shared token for a node', 'DEVICE_IDENTITY_REQUIRED', { role: 'node', auth: { token: SHARED } }],
  ['an unknown role', 'INVALID_REQUEST', { keys, role: 'king' }],
  ['only newer protocols', 'PROTOCOL_MISMATCH', { keys, minProtocol: 5, maxProtocol: 6 }, 1002],
])(
  'a handshake with %s is closed with %s and a hint, and leaves no request',
  async (_, code, options, close = 1008) => {
    const g = await testGateway();
    const wire = await connect(g.url, options);
    expect(wire.code).toEqual(code);
    expect(await wire.closed).toEqual(close);
    expect(wire.error.details, 'the refusal’s details').toMatchObject({ hint: expect.stringMatching(/./) });
    expect(await g.pending()).toEqual([]);
  },
);

const padded = (key) => Buffer.from(key, 'base64url').toString('base64');

test.each([
  ['a v2 proof on protocol 3', () => ({ version: 'v2', maxProtocol: 3 })],
  ['a v3 proof on protocol 4', () => ({ minProtocol: 4 })],
  ['its key in padded base64', ({ publicKey }) => ({ tamper: withDevice({ publicKey: padded(publicKey) }) })],
  ['its key as PEM', ({ pem }) => ({ tamper: withDevice({ publicKey: pem }) })],
])('a device that comes back with %s is the same device', async (_, optionsFor) => {
  const g = await testGateway();
  const device = await g.admit();
  expect((await device.again(optionsFor(device.keys))).hello).toMatchObject({
    type: 'hello-ok',
    auth: { role: 'node', deviceToken: device.token },
  });
});

test('a device is known on the /ws path too, by its token as deviceToken', async () => {
  const g = await testGateway();
  const device = await g.admit();
  expect(
    (await connect(`${g.url}/ws`, { keys: device.keys, auth: { deviceToken: device.token } })).code,
  ).toBe('ok');
});

test('a replayed proof fails', async () => {
  const g = await testGateway();
  const device = await g.admit();
  const first = new Wire(g.url);
  const params = connectParams(await first.challenge, { keys: device.keys, auth: { token: device.token } });
  expect(await first.send('connect', params)).toMatchObject({ ok: true });
  expect((await connect(g.url, { tamper: () => params })).code).toBe('DEVICE_AUTH_NONCE_MISMATCH');
});

test('a token is worthless without its key, with another key or in another role', async () => {
  const g = await testGateway();
  const [device, other] = [await g.admit(), await g.admit()];
  expect((await connect(g.url, { auth: { token: device.token } })).code).toBe('DEVICE_IDENTITY_REQUIRED');
  expect((await other.again({ auth: { token: device.token } })).code).toBe('AUTH_TOKEN_MISMATCH');
  expect((await device.again({ role: 'operator' })).code).toBe('AUTH_TOKEN_MISMATCH');
});

const admitApprover = async () =>
  (await testGateway()).admit({ role: 'operator', scopes: ['operator.read', 'operator.pairing'] });

test('a token covers no more scopes than were approved', async () => {
  const operator = await admitApprover();
  expect((await operator.again({ scopes: ['operator.admin'] })).code).toBe('AUTH_SCOPE_MISMATCH');
});

test('a connection has only the scopes that it asked for', async () => {
  const operator = await admitApprover();
  const narrow = await operator.again({ scopes: [] });
  expect((await narrow.send('device.pair.list')).error).toMatchObject({
    code: 'FORBIDDEN',
    details: { code: 'MISSING_SCOPE', missingScope: 'operator.pairing' },
  });
});

test('a key that asks for more scopes than were approved is told that it needs an upgrade', async () => {
  const operator = await admitApprover();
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

test('the shared token is off when unset', async () => {
  const off = await testGateway({ env: { CLAWDIA_GATEWAY_TOKEN: '' } });
  expect((await connect(off.url, { role: 'operator', auth: { token: '' } })).code).toBe(
    'DEVICE_IDENTITY_REQUIRED',
  );
  expect((await connect(off.url, { role: 'operator', auth: { token: SHARED } })).code).toBe(
    'AUTH_TOKEN_MISMATCH',
  );
});

test('guessing the shared token is limited without locking devices out', async () => {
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

/** A socket that has had its challenge and sent nothing, while another machine knocked. */
async function beforeHandshake() {
  const g = await testGateway({ clock: new TestClock() });
  const wire = new Wire(g.url);
  await wire.challenge;
  await g.knock();
  return { g, wire };
}

test('a call before the handshake is refused, and closes the socket', async () => {
  const { wire } = await beforeHandshake();
  expect(await wire.send('device.pair.list')).toMatchObject({ ok: false });
  expect(await wire.closed).toBe(1008);
});

test('what is not JSON before the handshake closes the socket', async () => {
  const { wire } = await beforeHandshake();
  wire.socket.send('not json');
  expect(await wire.closed).toBe(1000);
});

test('a silent socket hears no event, and is closed', async () => {
  const { g, wire: silent } = await beforeHandshake();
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

test('a second gateway is refused the state directory and the port of the first, which runs on', async () => {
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
  expect(await g.call('health')).toMatchObject({ ok: true });
});

test.each([
  ['the state directory', '', '700'],
  ['the owner’s socket', 'gateway.sock', '600'],
  ['the database', 'gateway.db', '600'],
])('%s is private', async (_, name, mode) => {
  const g = await testGateway();
  expect((statSync(join(g.stateDir, name)).mode & 0o777).toString(8)).toBe(mode);
});

test('clients are told of a shutdown', async () => {
  const g = await testGateway();
  await g.stop();
  expect(await g.owner.closed).toBe(1012);
  expect(g.owner.heard('shutdown')).toHaveLength(1);
});

test('a state directory too deep for a socket path still has an owner socket', async () => {
  const g = await testGateway({ env: { CLAWDIA_STATE_DIR: join(scratch(), 'deep'.repeat(40)) } });
  expect(g.owner.hello.auth.scopes).toEqual(['operator.admin']);
});
