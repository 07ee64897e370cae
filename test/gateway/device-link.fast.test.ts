import { statSync } from 'node:fs';
import { expect, test } from 'vitest';
import { DAY, LIMITS } from '../../main/protocol/limits';
import { linkProof } from '../../main/protocol/wire/proofs';
import { filesIn, outcome, until } from '../support/basics';
import { TestClock } from '../support/clock';
import { testGateway } from '../support/gateway';
import { HEARTBEAT, link, newKeys } from '../support/wire';

const vitalsOf = async (g, id) => (await g.call('devices.find', { id })).vitals;

async function plainLink(g) {
  const device = await g.plain();
  const opened = await device.link();
  await opened.call('heartbeat', HEARTBEAT);
  return Object.assign(opened, { deviceId: device.deviceId });
}

test('a plain client’s heartbeat may be split anywhere, and counts only for the device of its JWT', async () => {
  const g = await testGateway();
  const [device, other] = [await plainLink(g), await plainLink(g)];
  const { agentVersion: _version, ...rest } = HEARTBEAT;
  const line = Buffer.from(
    device.line('heartbeat', {
      ...rest,
      deviceId: other.deviceId,
      capabilities: ['größe-🦀'],
      optimalosAgentVersion: '7',
    }),
  );
  for (const byte of line) device.socket.send(Buffer.from([byte]));
  await expect.poll(async () => (await vitalsOf(g, device.deviceId)).capabilities).toEqual(['größe-🦀']);
  expect(g.hub.presence.latest(device.deviceId).heartbeat.agentVersion).toBe('7');
  expect((await vitalsOf(g, other.deviceId)).capabilities).toEqual(HEARTBEAT.capabilities);
});

test('a plain client may batch envelopes in one frame', async () => {
  const g = await testGateway();
  const device = await plainLink(g);

  device.socket.send(
    [1, 2, 3].map((ramFreeMb) => device.line('heartbeat', { ...HEARTBEAT, ramFreeMb })).join('\r\n'),
  );
  await expect
    .poll(async () =>
      (await vitalsOf(g, device.deviceId)).history.map(({ ramFreeMb }) => ramFreeMb).slice(-3),
    )
    .toEqual([1, 2, 3]);
});

test('a malformed heartbeat is refused by the name of its field', async () => {
  const device = await plainLink(await testGateway());
  await expect(device.call('heartbeat', { ...HEARTBEAT, loadAvg: [1] })).rejects.toThrow('loadAvg');
});

test('heartbeats write nothing to disk', async () => {
  const g = await testGateway({ clock: new TestClock() });
  const device = await plainLink(g);
  await g.hub.nodes.store.change(() => {});
  const written = () =>
    filesIn(g.stateDir).map((path) => [path, statSync(path).mtimeMs, statSync(path).size]);
  await g.clock.advance(61_000);
  const before = written();
  for (let beat = 0; beat < 20; beat++) {
    await device.call('heartbeat', HEARTBEAT);
    await g.clock.advance(20_000);
  }
  expect(written()).toEqual(before);
});

test('a device with a signing key must prove it on the link', async () => {
  const g = await testGateway();
  const { token, keys, id } = await g.admit();
  const attempt = async (answer) => {
    const opened = await link(`${g.url}/ws/device`, ['clawdia.link.v1', token]);
    expect(opened.socket.protocol).toBe('clawdia.link.v1');
    const { nonce } = (await until(() => opened.of('challenge')[0], 'the challenge')).payload;
    if (answer) opened.send('proof', { signature: answer(nonce) });
    return outcome(opened.call('heartbeat', HEARTBEAT));
  };
  expect(await attempt()).toBe('CLOSED');
  expect(await attempt((nonce) => newKeys().sign(linkProof(nonce)))).toBe('CLOSED');
  expect(await attempt(() => keys.sign(linkProof('old')))).toBe('CLOSED');
  expect(await vitalsOf(g, id)).toBeUndefined();
  expect(await attempt((nonce) => keys.sign(linkProof(nonce)))).toBe('ok');
});

test('a plain client is sent a new token before its own lapses', async () => {
  const g = await testGateway({ clock: new TestClock() });
  const device = await plainLink(g);
  g.clock.jump(20 * DAY);
  await device.call('heartbeat', HEARTBEAT);
  const { deviceJWT } = (await until(() => device.of('token.renewed')[0], 'a token')).payload;
  g.clock.jump(20 * DAY);
  expect(await outcome(link(`${g.url}/ws/device`, [deviceJWT]))).toBe('ok');
});

test('a session streams under its own corrId, on /ws/browser too, and no other device can speak for it', async () => {
  const g = await testGateway();
  const [device, other] = [await plainLink(g), await plainLink(g)];
  const page = await (await g.browser('admin')).link();
  page.send('session.start', { harness: 'shell', prompt: 'hello', deviceId: device.deviceId }, 'mine');
  const { corrId, payload } = await until(() => device.of('session.start')[0], 'the start');
  expect(payload).toMatchObject({ harness: 'shell', prompt: 'hello' });
  other.send('session.stdout', { data: 'forged' }, corrId);
  other.send('session.exit', { code: 0 }, corrId);
  await other.call('heartbeat', HEARTBEAT);
  device.send('session.stdout', { data: 'out' }, corrId);
  device.send('session.stderr', { data: 'err' }, corrId);
  device.send('session.exit', { code: 4 }, corrId);
  await until(() => page.of('session.exit')[0], 'the exit');
  const stream = page.envelopes.filter(
    ({ type, direction }) => direction === 'event' && type.startsWith('session.'),
  );
  expect(
    stream.map((envelope) => [
      envelope.corrId,
      envelope.type,
      envelope.payload.data ?? envelope.payload.code,
    ]),
  ).toEqual([
    ['mine', 'session.stdout', 'out'],
    ['mine', 'session.stderr', 'err'],
    ['mine', 'session.exit', 4],
  ]);
});

/** A session that printed more than its tail holds, on a device whose link then dropped and came back. */
async function interrupted() {
  const g = await testGateway();
  const plain = await g.plain();
  const first = await plain.link();
  await first.call('heartbeat', HEARTBEAT);
  const { sessionId } = await g.call('sessions.start', { harness: 'shell', prompt: 'x', detach: true });
  first.send('session.stdout', { data: `${'🦀'.repeat(50_000)}end` }, sessionId);
  await first.call('heartbeat', HEARTBEAT);
  first.socket.terminate();
  const second = await plain.link();
  await second.call('heartbeat', HEARTBEAT);
  await expect.poll(async () => (await g.call('sessions.get', { sessionId })).state).toBe('interrupted');
  return { g, sessionId, second };
}

test('a dropped link interrupts its session, which is never sent again', async () => {
  const { g, sessionId, second } = await interrupted();
  expect(await outcome(g.call('sessions.start', { harness: 'shell', prompt: 'x', sessionId }))).toBe(
    'CONFLICT',
  );
  expect(second.of('session.start')).toEqual([]);
});

test('a bounded tail of a session’s output outlives a restart', async () => {
  const { g, sessionId } = await interrupted();
  await g.restart();
  const { tail } = await g.call('sessions.get', { sessionId });
  expect(tail).toMatch(/^(🦀)+end$/u);
  expect(Buffer.byteLength(tail)).toBe(LIMITS.sessionTailBytes - 1);
});

test('a revoked operator’s work is cancelled, and a device that never confirms does not hold it open', async () => {
  const g = await testGateway({ clock: new TestClock() });
  const [device, operator] = [
    await plainLink(g),
    await g.admit({ role: 'operator', scopes: ['operator.write'] }),
  ];
  const { sessionId } = await operator.call('sessions.start', { harness: 'shell', prompt: 'x' });
  await g.call('device.pair.remove', { deviceId: operator.id });
  await until(() => device.of('session.cancel')[0], 'the cancel');
  await g.clock.advance(10_000);
  expect((await g.call('sessions.get', { sessionId })).state).toBe('revoked');
});
