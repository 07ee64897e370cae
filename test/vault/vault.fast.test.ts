import { randomBytes } from 'node:crypto';
import { expect, test, vi } from 'vitest';
import { recover } from '../../main/client/owner/recover';
import { LIMITS } from '../../main/protocol/limits';
import { decrypterWith } from '../../main/vault/age';
import { newRecoveryKey } from '../../main/vault/owner/recovery-key';
import { filesHolding, outcome } from '../support/basics';
import {
  forwarder,
  newProfile,
  operatorOf,
  read,
  revokeFrom,
  secrets,
  testGateway,
} from '../support/gateway';

const storedFiles = async (g) => {
  const { sql } = g.hub.database;
  return [
    ...(await sql.selectFrom('vault_files').select('file').execute()),
    ...(await sql.selectFrom('vault_keys').select('file').execute()),
  ].map(({ file }) => file);
};

async function opened(identity, files) {
  const results = await Promise.all(
    files.map((file) => decrypterWith(identity)(Buffer.from(file, 'base64'))),
  );
  return results.filter(Boolean).map((value) => Buffer.from(value).toString().trim());
}

/** A blind gateway whose owner is on another profile. */
async function blindVault(values = { A: 'one' }) {
  const g = await testGateway({ blind: true });
  const { profile } = await g.member({ role: 'operator', name: 'laptop' });
  const owner = await operatorOf(profile);
  const vault = await owner.vault();
  const recovery = await newRecoveryKey();
  await vault.setUp(recovery);
  await vault.set('default', secrets(values));
  return { g, owner, vault, recovery, profile };
}

/** Two collections, and members that were approved as usual, with neither, and with the second. */
async function threeMembers() {
  const g = await testGateway();
  await (await g.setUpVault({ A: 'one' })).set('work', secrets({ B: 'two' }));
  const [usual, none, work] = [
    await g.member({ name: 'usual' }),
    await g.member({ collections: [] }),
    await g.member({ collections: ['work'] }),
  ];
  return { g, usual, none, work };
}

test('an approval grants default unless told otherwise, before join returns', async () => {
  const { usual, none, work } = await threeMembers();
  expect({
    usual: usual.access.collections,
    none: none.access.collections,
    work: work.access.collections,
  }).toEqual({ usual: ['default'], none: [], work: ['work'] });
});

test('a member reads only what it was granted, and the log shows each fetch to it and to the owner', async () => {
  const { g, usual, none, work } = await threeMembers();
  expect(await read(await usual.vault(), 'A')).toBe('one');
  expect(await read(await work.vault(), 'B')).toBe('two');
  expect(await outcome(read(await none.vault(), 'A'))).toBe('VAULT_NO_ACCESS');
  expect(await outcome(read(await usual.vault(), 'B', 'work'))).toBe('VAULT_NO_ACCESS');
  expect((await g.call('vault.accessLog')).entries).toMatchObject([
    { name: 'B', deviceId: work.deviceId },
    { name: 'A', displayName: 'usual' },
  ]);
  expect((await (await operatorOf(usual.profile)).call('vault.accessLog', {})).entries).toMatchObject([
    { name: 'A' },
  ]);
});

test('a member cannot write to a collection that it reads', async () => {
  const { usual } = await threeMembers();
  expect(await outcome((await usual.vault()).set('default', secrets({ A: 'mine' })))).toBe('VAULT_NOT_OWNER');
});

test('the gateway itself refuses a fetch from a collection that was not granted', async () => {
  const { g, usual } = await threeMembers();
  const { recipient } = g.hub.vault.recipientOf(g.hub.devices.get(usual.deviceId));
  const asked = { collection: 'work', epoch: 1, recipient, entries: [{ name: 'B', version: 1 }] };
  expect(await outcome((await operatorOf(usual.profile)).call('vault.fetch', asked))).toBe('VAULT_NO_ACCESS');
});

test('after revoking, the device’s keys and everything that it saved open nothing now stored', async () => {
  const g = await testGateway();
  const vault = await g.setUpVault({ A: 'old', B: 'two' });
  await vault.set('default', secrets({ A: 'one' }));
  const [leaving, staying] = [await g.member({ name: 'leaving' }), await g.member()];
  const { reader } = await leaving.vault();
  const saved = [
    reader.keyring.key.ageIdentity,
    await reader.keyring.identityOf(await reader.sync(), 'default'),
  ];
  const before = await storedFiles(g);
  expect((await opened(saved[1], before)).sort()).toEqual(['old', 'one', 'two']);
  await reader.get('A');

  await g.call('device.pair.remove', { deviceId: leaving.deviceId });
  const after = await storedFiles(g);
  for (const identity of saved) expect(await opened(identity, after)).toEqual([]);
  // The same file key would give the same payload, under whatever header.
  const payload = (file) => Buffer.from(file, 'base64').subarray(-32).toString('hex');
  expect(after.map(payload).filter((text) => before.map(payload).includes(text))).toEqual([]);
  expect(filesHolding(g.stateDir, ...before)).toEqual([]);
  expect(await read(await staying.vault(), 'A')).toBe('one');
  expect(await read(vault, 'A', 'default', 1)).toBe('old');
  expect((await g.call('vault.recipients')).recipients.at(-1)).toMatchObject({
    kind: 'device',
    device_id: leaving.deviceId,
    revoked_at: expect.stringMatching(/^\d{4}-/),
  });
});

test('what a revoked device could read is listed as exposed, for as long as it has that value', async () => {
  const g = await testGateway();
  const vault = await g.setUpVault({ A: 'old', B: 'two' });
  await vault.set('default', secrets({ A: 'one' }));
  const leaving = await g.member({ name: 'leaving' });
  await read(await leaving.vault(), 'A');
  await g.call('device.pair.remove', { deviceId: leaving.deviceId });
  const exposed = async () =>
    (await g.call('vault.exposed')).secrets.map(({ name, exposedTo: [{ fetched }] }) => ({ name, fetched }));
  const both = [
    { name: 'A', fetched: true },
    { name: 'B', fetched: false },
  ];
  expect(await exposed()).toEqual(both);
  await vault.set('default', secrets({ A: 'changed', B: 'two' }));
  expect(await exposed()).toEqual([{ name: 'B', fetched: false }]);
  await vault.restore('default', 'A', 2);
  expect(await exposed()).toEqual(both);
});

test('the last owner cannot be revoked or removed', async () => {
  const { g, vault, owner } = await blindVault();
  const { deviceId, ageRecipient } = owner.dialled.identity;
  await expect(vault.revoke(ageRecipient)).rejects.toThrow('last owner');
  await expect(g.call('device.pair.remove', { deviceId })).rejects.toThrow('last owner');
});

test('the last recovery key cannot be revoked, until there is another', async () => {
  const { g, vault, recovery } = await blindVault();
  await expect(vault.revoke(recovery.ageRecipient)).rejects.toThrow('last recovery key');
  await vault.addRecovery(await newRecoveryKey());
  await vault.revoke(recovery.ageRecipient);
  expect(await opened(recovery.ageIdentity, await storedFiles(g))).toEqual([]);
  expect(await outcome(recover(newProfile(), newProfile().connections.at(g.url), recovery))).toBe(
    'AUTH_TOKEN_MISMATCH',
  );
});

test('one collection can be taken from a device that stays a member', async () => {
  const g = await testGateway();
  const vault = await g.setUpVault({ A: 'one' });
  await vault.set('work', secrets({ B: 'two' }));
  const member = await (await g.member({ collections: ['default', 'work'] })).vault();
  await vault.revoke(member.reader.keyring.key.ageRecipient, 'work');
  expect(await read(member, 'A')).toBe('one');
  expect(await outcome(read(member, 'B', 'work'))).toBe('VAULT_NO_ACCESS');
  expect([...g.hub.vault.store.state.collections].map(([name, { epoch }]) => ({ name, epoch }))).toEqual([
    { name: 'default', epoch: 1 },
    { name: 'work', epoch: 2 },
  ]);
});

/** A secret that was set twice more often than versions are kept. */
async function manyVersions() {
  const g = await testGateway();
  const vault = await g.setUpVault();
  for (let version = 1; version <= LIMITS.entryVersions + 2; version++)
    await vault.set('default', secrets({ A: `v${version}` }));
  return { g, vault };
}

test('only a bounded number of versions is kept', async () => {
  const { vault } = await manyVersions();
  expect(await outcome(read(vault, 'A', 'default', 2))).toBe('NOT_FOUND');
  expect(await read(vault, 'A', 'default', 3)).toBe('v3');
});

test('only owners read earlier versions', async () => {
  const { g } = await manyVersions();
  expect(await outcome(read(await (await g.member()).vault(), 'A', 'default', 3))).toBe('VAULT_STALE');
});

test('a removed secret can be restored from an earlier version, until a purge leaves no file', async () => {
  const { g, vault } = await manyVersions();
  await vault.remove('default', 'A');
  expect(await outcome(read(vault, 'A'))).toBe('NOT_FOUND');
  await vault.restore('default', 'A', 3);
  expect(await read(vault, 'A')).toBe('v3');
  await vault.remove('default', 'A', true);
  expect(await g.hub.database.sql.selectFrom('vault_files').selectAll().execute()).toEqual([]);
});

async function eightWriters() {
  const g = await testGateway();
  await g.setUpVault({ SAME: 'first' });
  return Promise.all(Array.from({ length: 8 }, () => g.vault()));
}

test('concurrent writes to different names all land', async () => {
  const writers = await eightWriters();
  await Promise.all(
    writers.map((vault, index) => vault.set('default', secrets({ [`K${index}`]: `v${index}` }))),
  );
  for (const index of writers.keys()) expect(await read(writers[0], `K${index}`)).toBe(`v${index}`);
});

test('of concurrent writes to one name, one lands and the rest are named conflicts', async () => {
  const writers = await eightWriters();
  const outcomes = await Promise.all(
    writers.map((vault, index) =>
      outcome(vault.set('default', secrets({ SAME: `w${index}` }), new Map([['SAME', 1]]))),
    ),
  );
  expect([...outcomes].sort()).toEqual([...Array(7).fill('CONFLICT'), 'ok']);
  expect(await read(writers[0], 'SAME')).toBe(`w${outcomes.indexOf('ok')}`);
});

test('on a blind gateway the remote owner grants and re-keys, and the gateway never sees a secret', async () => {
  const { g, owner, vault, profile } = await blindVault({ A: 'a-known-secret' });
  const path = await forwarder(g.url);
  const member = await g.member({ approver: owner, url: path.url });
  expect(await read(await member.vault(), 'A')).toBe('a-known-secret');
  expect(await revokeFrom(owner, member.deviceId)).toMatchObject({ rekeyDue: false });
  expect(g.hub.vault.store.state.collections.get('default').epoch).toBe(2);
  expect(await read(vault, 'A')).toBe('a-known-secret');
  expect(g.profile.identities.list()).toEqual([]);
  const spellings = ['a-known-secret', Buffer.from('a-known-secret').toString('base64').slice(0, 16)];
  for (const { stateDir } of [g, profile, member.profile])
    expect(filesHolding(stateDir, ...spellings)).toEqual([]);
  expect(path.traffic.join('')).toContain('"files":["');
  for (const spelling of spellings) expect(path.traffic.join('')).not.toContain(spelling);
});

test('a device that was approved with no owner at hand waits for access, until an owner grants it', async () => {
  const { g, owner, vault } = await blindVault();
  const member = await g.member();
  expect(member.access).toMatchObject({ waiting: true, collections: [] });
  await vault.grant(await owner.call('devices.find', { id: member.deviceId }), ['default']);
  const theirs = await member.vault();
  expect(await read(theirs, 'A')).toBe('one');
  expect((await g.call('vault.recipients')).waiting).toEqual([]);
});

test('with no owner at hand a cut-off is immediate, and nothing is written until the re-key that is due', async () => {
  const { g, owner, vault } = await blindVault();
  const member = await g.member({ approver: owner });
  const theirs = await member.vault();
  await read(theirs, 'A');
  expect(await g.call('device.pair.remove', { deviceId: member.deviceId })).toMatchObject({ rekeyDue: true });
  expect(await outcome(read(theirs, 'A'))).toBe('DISCONNECTED');
  expect(await outcome(vault.set('default', secrets({ B: 'new' })))).toBe('VAULT_REKEY_DUE');
  expect((await g.call('gateway.status')).faults[0].code).toBe('VAULT_REKEY_DUE');
  expect((await g.call('vault.exposed')).secrets).toHaveLength(1);
  expect(await vault.rekey()).toBe(1);
  expect(await vault.set('default', secrets({ B: 'new' }))).toEqual(['B']);
  expect((await g.call('gateway.status')).faults).toEqual([]);
});

test('a change larger than one frame is staged, and is still one transaction', async () => {
  const { g, owner, vault } = await blindVault();
  const large = Array.from({ length: 7 }, (_, index) => ({
    name: `L${index}`,
    value: randomBytes(LIMITS.entryBytes),
  }));
  await vault.set('default', large);
  await revokeFrom(owner, (await g.member({ approver: owner })).deviceId);
  expect(
    Buffer.from(await vault.reader.get('L6')).equals(large[6].value),
    'whether L6 reads as it was written',
  ).toBe(true);
});

test('a value over the limit is refused', async () => {
  const { vault } = await blindVault();
  expect(
    await outcome(vault.set('default', [{ name: 'X', value: randomBytes(LIMITS.entryBytes + 1) }])),
  ).toBe('TOO_LARGE');
});

test('the recovery key makes a new machine the owner, which devices accept, and the old one can be revoked', async () => {
  const { g, owner: lost, vault: lostVault, recovery } = await blindVault();
  const member = await (await g.member({ approver: lost })).vault();
  const profile = newProfile();
  expect(await outcome(recover(profile, profile.connections.at(g.url), await newRecoveryKey()))).toBe(
    'AUTH_TOKEN_MISMATCH',
  );
  await recover(profile, profile.connections.at(g.url), recovery);
  const owner = await operatorOf(profile);
  await revokeFrom(owner, lost.dialled.identity.deviceId);
  await (await owner.vault()).set('default', secrets({ A: 'after' }));
  expect(await read(member, 'A')).toBe('after');
  expect(await outcome(read(lostVault, 'A'))).toBe('DISCONNECTED');
  expect(await read(await (await g.member({ approver: owner })).vault(), 'A')).toBe('after');
});

test('a device that joined a blind gateway before it had an owner pins the owner when there is one', async () => {
  const g = await testGateway({ blind: true });
  const early = await g.member();
  const owner = await operatorOf((await g.member({ role: 'operator' })).profile);
  const vault = await owner.vault();
  await vault.setUp(await newRecoveryKey());
  await vault.set('default', secrets({ A: 'one' }));
  await vault.grant(await owner.call('devices.find', { id: early.deviceId }), ['default']);
  expect(await read(await early.vault(), 'A')).toBe('one');
  expect(early.profile.connections.current().ownerKey).toEqual(owner.dialled.identity.publicKey);
});

test.each([
  ['a purge', (vault) => vault.remove('default', 'A', true)],
  ['a removal', (vault) => vault.remove('default', 'A')],
  ['a restore', (vault) => vault.restore('default', 'A', 1)],
])(
  '%s that loses a race for the same secret is a named conflict, and the other value stays',
  async (_, change) => {
    const g = await testGateway();
    const [first, second] = [await g.setUpVault({ A: 'old' }), await g.vault()];
    await first.set('default', secrets({ A: 'one' }));
    vi.spyOn(g.hub.vault, 'commit').mockImplementationOnce(async (...commit) => {
      await second.set('default', secrets({ A: 'theirs' }));
      return g.hub.vault.commit(...commit);
    });
    expect(await outcome(change(first))).toBe('CONFLICT');
    expect(await read(first, 'A')).toBe('theirs');
  },
);

test('undoing a removal restores the rest, where one of the secrets has been stored again', async () => {
  const vault = await (await testGateway()).setUpVault({ A: 'one', B: 'two' });
  const both = ['A', 'B'].map((name) => ({ collection: 'default', name, seen: 1 }));
  await vault.setRemoved(both, true);
  await vault.set('default', secrets({ A: 'newer' }));
  await vault.setRemoved(both, false);
  expect({ A: await read(vault, 'A'), B: await read(vault, 'B') }).toEqual({ A: 'newer', B: 'two' });
});
