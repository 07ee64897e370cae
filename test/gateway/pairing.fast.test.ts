import { expect, test } from 'vitest';
import { LIMITS, MINUTE, TIMES } from '../../main/protocol/limits';
import { outcome } from '../support/basics';
import { TestClock } from '../support/clock';
import { forwarder, testGateway } from '../support/gateway';
import { connect, newKeys } from '../support/wire';

test('a knock is refused with a request, and once approved the signature alone gets a token', async () => {
  const g = await testGateway();
  const knock = await g.knock({ name: 'pi' });
  expect(knock.error).toMatchObject({
    code: 'NOT_PAIRED',
    details: { code: 'PAIRING_REQUIRED', reason: 'not-paired', deviceId: knock.keys.id },
  });
  await g.call('device.pair.approve', { requestId: knock.requestId });
  expect(g.owner.heard('device.pair.requested')).toMatchObject([
    { requestId: knock.requestId, displayName: 'pi' },
  ]);
  expect(g.owner.heard('device.pair.resolved')).toMatchObject([
    { requestId: knock.requestId, decision: 'approved' },
  ]);
  expect((await connect(g.url, { keys: knock.keys })).token).toMatch(/^eyJ/);
  expect((await g.audit('device.approved'))[0]).toMatchObject({
    subject: knock.keys.id,
    subjectName: 'pi',
    actor: 'owner',
    via: 'cli',
  });
});

test('fifty retries leave one request with one id', async () => {
  const g = await testGateway();
  const keys = newKeys();
  const ids = new Set(
    (await Promise.all(Array.from({ length: 50 }, () => g.knock({ keys })))).map(
      ({ requestId }) => requestId,
    ),
  );
  expect(ids.size).toBe(1);
  expect(await g.pending()).toHaveLength(1);
  expect(g.owner.heard('device.pair.requested')).toHaveLength(1);
});

test('neither another key nor wider rights inherit the id of a request', async () => {
  const g = await testGateway();
  const { keys, requestId: first } = await g.knock();
  expect((await g.knock()).requestId).not.toBe(first);
  const withCommands = await g.knock({ keys, commands: ['system.run'] });
  const asAdmin = await g.knock({ keys, role: 'operator', scopes: ['operator.admin'] });
  expect(new Set([first, withCommands.requestId, asAdmin.requestId]).size).toBe(3);
  expect(await outcome(g.call('device.pair.approve', { requestId: first }))).toBe('REQUEST_REPLACED');
  expect((await g.pending()).find(({ deviceId }) => deviceId === keys.id)).toMatchObject({
    roles: ['node', 'operator'],
    commands: ['system.run'],
  });
});

test('a request lapses five minutes after its last retry, and says so with nobody calling', async () => {
  const g = await testGateway({ clock: new TestClock() });
  const { keys, requestId } = await g.knock();
  await g.clock.advance(4 * MINUTE);
  expect((await g.knock({ keys })).requestId).toBe(requestId);
  await g.clock.advance(TIMES.request - 1000);
  expect(await g.pending()).toHaveLength(1);
  await g.clock.advance(1000);
  await expect
    .poll(() => g.owner.heard('device.pair.resolved'))
    .toMatchObject([{ requestId, decision: 'expired' }]);
  expect((await g.knock({ keys })).requestId).not.toBe(requestId);
});

test('expired, rejected, approved and unknown ids each have their own answer, after a restart too', async () => {
  const g = await testGateway({ clock: new TestClock() });
  const [expired, rejected, approved] = [await g.knock(), await g.knock(), await g.knock()];
  await g.call('device.pair.reject', { requestId: rejected.requestId });
  await g.call('device.pair.approve', { requestId: approved.requestId });
  g.clock.jump(TIMES.request);
  await g.restart();
  const answers = [];
  for (const requestId of [expired.requestId, rejected.requestId, approved.requestId, 'ffffffff']) {
    answers.push((await g.owner.send('device.pair.approve', { requestId })).error);
    expect(await outcome(g.call('requests.find', { id: requestId.slice(0, 8) }))).toBe(
      answers.at(-1).details.code,
    );
  }
  expect(answers.map(({ details }) => details.code)).toEqual([
    'REQUEST_EXPIRED',
    'REQUEST_REJECTED',
    'REQUEST_APPROVED',
    'REQUEST_UNKNOWN',
  ]);
  expect(new Set(answers.map(({ message }) => message)).size).toBe(4);
});

test('a request outlives a restart, and so does an approval whose reply was lost', async () => {
  const g = await testGateway();
  const { keys, requestId } = await g.knock();
  await g.restart();
  await g.call('device.pair.approve', { requestId });
  (await connect(g.url, { keys })).socket.terminate();
  await g.restart();
  expect(
    (await connect(g.url, { keys, name: 'renamed', client: { platform: 'darwin', version: '9' } })).code,
  ).toBe('ok');
  expect(await g.pending()).toMatchObject([]);
  expect(await g.paired()).toMatchObject([{ displayName: 'box', platform: 'darwin' }]);
});

test('a request through a local forwarder gets no extra right, whatever its headers say', async () => {
  const g = await testGateway();
  const { url } = await forwarder(g.url);
  for (const headers of [
    {},
    { 'x-forwarded-for': '10.0.0.9' },
    { 'x-real-ip': '127.0.0.1', forwarded: 'for=127.0.0.1' },
  ]) {
    expect(
      (await connect(url, { role: 'operator', scopes: ['operator.admin'], socket: { headers } })).code,
    ).toBe('DEVICE_IDENTITY_REQUIRED');
    expect((await connect(url, { keys: newKeys(), socket: { headers } })).code).toBe('PAIRING_REQUIRED');
  }
  expect((await g.pending()).map(({ remoteIp }) => remoteIp)).toEqual(Array(3).fill('127.0.0.1'));
});

test('revoking closes the socket before it returns, and holds for a device that was offline', async () => {
  const g = await testGateway();
  const [online, offline] = [await g.admit(), await g.admit()];
  await offline.close();
  await g.call('device.pair.remove', { deviceId: online.id });
  expect(g.hub.peers.of(online.id)).toEqual([]);
  expect(await online.closed).toBe(4001);
  await g.call('device.pair.remove', { deviceId: offline.id });
  await g.restart();
  for (const device of [online, offline]) expect((await device.again()).code).toBe('AUTH_TOKEN_MISMATCH');
  expect(await g.pending()).toEqual([]);
  expect(await g.paired()).toEqual([]);

  await g.call('device.pair.approve', { requestId: (await g.knock({ keys: online.keys })).requestId });
  expect((await online.again()).code).toBe('AUTH_TOKEN_MISMATCH');
});

test('a decision that was queued when its maker was revoked is not made', async () => {
  const g = await testGateway();
  const admin = await g.admit({ role: 'operator', scopes: ['operator.admin'] });
  const { requestId } = await g.knock();
  let release;
  void g.hub.database.write(
    () =>
      new Promise((resolve) => {
        release = resolve;
      }),
  );
  const revoking = g.call('device.pair.remove', { deviceId: admin.id });
  await g.call('health');
  void admin.send('device.pair.approve', { requestId });
  await admin.call('health');
  release();
  await revoking;
  await g.hub.database.write(async () => {});
  expect(await g.pending()).toMatchObject([{ requestId }]);
  expect(await g.paired()).toMatchObject([]);
});

test('rotating another device’s token voids it, and withholds the new one', async () => {
  const g = await testGateway();
  const node = await g.admit();
  const withheld = await g.call('device.token.rotate', { deviceId: node.id, role: 'node' });
  expect(withheld.tokenDelivery).toBe('withheld-cross-device');
  expect(withheld.token).toBeUndefined();
  expect(await node.closed).toBe(4001);
  expect((await node.again()).code).toBe('AUTH_TOKEN_MISMATCH');
  expect((await node.again({ auth: {} })).code).toBe('ok');
});

test('a role that was revoked needs a new approval', async () => {
  const g = await testGateway();
  const node = await g.admit();
  await g.call('device.token.revoke', { deviceId: node.id, role: 'node' });
  expect((await node.again({ auth: {} })).error.details.reason).toBe('role-upgrade');
});

test('a device that rotates its own token is handed the new one, and no wider scopes', async () => {
  const g = await testGateway();
  const operator = await g.admit({ role: 'operator', scopes: ['operator.pairing'] });
  expect(
    await outcome(
      operator.call('device.token.rotate', {
        deviceId: operator.id,
        role: 'operator',
        scopes: ['operator.admin'],
      }),
    ),
  ).toBe('FORBIDDEN');
  const { token } = await operator.call('device.token.rotate', { deviceId: operator.id, role: 'operator' });
  expect(await operator.closed).toBe(4001);
  expect((await operator.again({ auth: { token } })).code).toBe('ok');
});

async function withApprover() {
  const g = await testGateway();
  return { g, approver: await g.admit({ role: 'operator', scopes: ['operator.pairing'] }) };
}

test.each([
  ['an admin', 'APPROVAL_DENIED', { role: 'operator', scopes: ['operator.admin'] }],
  ['a node that runs programs', 'APPROVAL_DENIED', { commands: ['system.run'] }],
  ['a plain node', 'ok', {}],
])('an operator that may only pair, approving %s, is answered %s', async (_, answer, ask) => {
  const { g, approver } = await withApprover();
  const { requestId } = await g.knock(ask);
  expect(await outcome(approver.call('device.pair.approve', { requestId }))).toBe(answer);
});

test('an operator cannot remove one that holds more than it does', async () => {
  const { g, approver } = await withApprover();
  const admin = await g.admit({ role: 'operator', scopes: ['operator.admin'] });
  expect(await outcome(approver.call('device.pair.remove', { deviceId: admin.id }))).toBe('FORBIDDEN');
});

test('the gateway’s own machine cannot be removed', async () => {
  const g = await testGateway();
  expect(await outcome(g.call('device.pair.remove', { deviceId: g.hub.vault.localDeviceId }))).toBe(
    'FORBIDDEN',
  );
});

test('an approval that names other check words approves nothing', async () => {
  const g = await testGateway();
  const { requestId } = await g.knock();
  expect(
    await outcome(g.call('device.pair.approve', { requestId, checkWords: 'six other words than its own' })),
  ).toBe('CHECK_WORDS_DIFFER');
  expect(
    await outcome(
      g.call('device.pair.approve', {
        requestId,
        checkWords: (await g.pending())[0].checkWords.toUpperCase(),
      }),
    ),
  ).toBe('ok');
});

test('paused pairing takes no new request, and leaves members and invites alone', async () => {
  const g = await testGateway();
  const member = await g.admit();
  await g.call('settings.set', { pairingPaused: true });
  await g.restart();
  expect((await g.knock()).code).toBe('PAIRING_PAUSED');
  expect((await member.again()).code).toBe('ok');
  expect((await g.plain()).deviceJWT, 'the token of an invited device').toBeTruthy();
  await g.call('settings.set', { pairingPaused: false });
  expect((await g.knock()).code).toBe('PAIRING_REQUIRED');
});

test('a name from a device is bounded and neutralised before anybody sees it', async () => {
  const g = await testGateway();
  await g.knock({ name: `\u001b[2Jevil\u202e\n${'x'.repeat(500)}` });
  const [{ displayName }] = await g.pending();
  expect(displayName).toMatch(/^\ufffd\[2Jevil\ufffd\ufffdx+…$/);
  expect(displayName).toHaveLength(LIMITS.labelLength);
});

const withKeyInEnvironment = (g) => g.restart({ env: { JWT_SIGNING_KEY: 'k'.repeat(32) } });

test.each([
  ['by command', (g) => g.call('gateway.rotateKey')],
  ['from the environment', withKeyInEnvironment],
  ['from the environment after one by command', withKeyInEnvironment, (g) => g.call('gateway.rotateKey')],
])('a new signing key %s sends all but the owner back to approval', async (_, change, earlier = () => {}) => {
  const g = await testGateway();
  await earlier(g);
  const [device, { token }] = [await g.admit(), await g.call('invites.create')];
  const node = await device.call('node.pair.token');
  await change(g);
  await device.closed;
  expect((await device.again()).code).toBe('AUTH_TOKEN_MISMATCH');
  expect((await device.again({ auth: {} })).code).toBe('PAIRING_REQUIRED');
  expect((await g.knock({ auth: { bootstrapToken: token } })).code).toBe('AUTH_BOOTSTRAP_TOKEN_INVALID');
  expect(await g.call('node.pair.verify', node)).toMatchObject({ ok: false });
  expect(
    (await g.call('device.pair.list')).paired.find(({ approvedVia }) => approvedVia === 'local').roles,
  ).toEqual(['node', 'operator']);
});

test('a signing key from the environment cannot be rotated by command, left out or replaced by a short one', async () => {
  const g = await testGateway();
  await withKeyInEnvironment(g);
  expect(await outcome(g.call('gateway.rotateKey'))).toBe('CONFLICT');
  expect(await outcome(g.restart())).toBe('CONFLICT');
  expect(await outcome(g.start({ env: { JWT_SIGNING_KEY: 'short' } }))).toBe('USAGE');
});
