import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { verifyVault } from '../../main/client/owner/verify';
import { DAY, TIMES } from '../../main/protocol/limits';
import { outcome } from '../support/basics';
import { TestClock } from '../support/clock';
import { operatorOf, read, secrets, testGateway } from '../support/gateway';
import { connect } from '../support/wire';

const offsets = (count, max) => fc.sample(fc.noBias(fc.tuple(fc.nat(max), fc.nat(max))), count);
const after = (ms, work) => outcome(sleep(ms).then(work));

test('approve against reject: exactly one wins, and the device is in only if that was the approval', async () => {
  const g = await testGateway();
  const winners = new Set();
  for (const [first, second] of offsets(30, 3)) {
    const { keys, requestId } = await g.knock();
    const results = await Promise.all([
      after(first, () => g.call('device.pair.approve', { requestId })),
      after(second, () => g.call('device.pair.reject', { requestId })),
    ]);
    const admitted = (await connect(g.url, { keys })).code === 'ok';
    expect(results).toEqual(admitted ? ['ok', 'REQUEST_APPROVED'] : ['REQUEST_REJECTED', 'ok']);
    winners.add(admitted);
  }
  expect(winners.size).toBe(2);
});

test('approve against expiry: one outcome is announced, and it is the true one', async () => {
  const g = await testGateway({ clock: new TestClock() });
  const winners = new Set();
  for (const [first, second] of offsets(20, 5)) {
    const { requestId, keys } = await g.knock();
    await g.clock.advance(TIMES.request - 1);
    const [approval] = await Promise.all([
      after(first, () => g.call('device.pair.approve', { requestId })),
      after(second, () => g.clock.advance(1)),
    ]);
    const heard = () =>
      g.owner
        .heard('device.pair.resolved')
        .filter((event) => event.requestId === requestId)
        .map(({ decision }) => decision);
    await expect.poll(heard).toEqual([approval === 'ok' ? 'approved' : 'expired']);
    expect((await g.paired()).some(({ deviceId }) => deviceId === keys.id)).toBe(approval === 'ok');
    winners.add(approval);
  }
  expect(winners).toEqual(new Set(['ok', 'REQUEST_EXPIRED']));
});

test('approve and connect against revoke: the device ends out, with no socket and no node entry', async () => {
  const g = await testGateway();
  for (const [first, second] of offsets(20, 4)) {
    const device = await g.admit();
    const upgrade = await g.knock({ keys: device.keys, role: 'operator', scopes: ['operator.admin'] });
    const { request } = await device.call('node.pair.request', { commands: ['x'] });
    await Promise.all([
      after(first, () => g.call('device.pair.approve', { requestId: upgrade.requestId })),
      after(first, () => g.call('node.pair.approve', { requestId: request.requestId })),
      after(first, () => device.again({ commands: ['y'] })),
      after(second, () => g.call('device.pair.remove', { deviceId: device.id })),
    ]);
    await g.hub.nodes.store.change(() => {});
    const { pending, paired } = await g.call('node.pair.list');
    expect(await g.paired()).toEqual([]);
    expect(g.hub.peers.of(device.id)).toEqual([]);
    expect(pending).toEqual([]);
    expect(paired).toHaveLength(1);
  }
});

test('two owners: writes all land, and of two who revoke each other one remains', async () => {
  const g = await testGateway();
  const first = await g.setUpVault();
  const { profile, deviceId } = await g.member({ role: 'operator' });
  await first.grant(await g.call('devices.find', { id: deviceId }), [], true);
  const second = await (await operatorOf(profile)).vault();
  await Promise.all(
    [0, 1, 2, 3].flatMap((index) => [
      first.set('default', secrets({ [`F${index}`]: 'f' })),
      second.set('default', secrets({ [`S${index}`]: 's' })),
    ]),
  );
  expect(first.reader.list(await first.reader.sync())).toHaveLength(8);
  const keyOf = (vault) => vault.reader.keyring.key.ageRecipient;
  const results = await Promise.all([
    outcome(first.revoke(keyOf(second))),
    outcome(second.revoke(keyOf(first))),
  ]);
  expect(results.filter((result) => result === 'ok')).toHaveLength(1);
  expect((await verifyVault(results[0] === 'ok' ? first : second)).versions).toBe(8);
});

test('a re-key against a write: the write is stored under the new key, or it is refused', async () => {
  const g = await testGateway();
  const vault = await g.setUpVault({ A: 'start' });
  let expected = 'start';
  for (const [index, [first, second]] of offsets(15, 30).entries()) {
    const { deviceId } = await g.plain();
    const [write, revoke] = await Promise.all([
      after(first, () => vault.set('default', secrets({ A: `v${index}` }))),
      after(second, () => g.call('device.pair.remove', { deviceId })),
    ]);
    if (write === 'ok') expected = `v${index}`;
    expect(revoke).toBe('ok');
    expect(write).toMatch(/^(ok|VAULT_REKEY_DUE)$/);
    expect(await read(vault, 'A')).toEqual(expected);
  }
  expect(expected).not.toBe('start');
  await verifyVault(vault);
});

test('when the clock jumps, what lapsed stays lapsed, and members are unharmed', async () => {
  const g = await testGateway({ clock: new TestClock() });
  const [member, { requestId }] = [await g.admit(), await g.knock()];
  g.clock.jump(DAY);
  await g.clock.advance(15_000);
  await expect
    .poll(() => g.owner.heard('device.pair.resolved').at(-1))
    .toMatchObject({ requestId, decision: 'expired' });
  g.clock.jump(-400 * DAY);
  expect(await outcome(g.call('device.pair.approve', { requestId }))).toBe('REQUEST_EXPIRED');
  expect((await member.again()).code).toBe('ok');
  expect((await g.admit()).code).toBe('ok');
});
