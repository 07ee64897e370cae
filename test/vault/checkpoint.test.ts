import { readFileSync, writeFileSync } from 'node:fs';
import { expect, test, vi } from 'vitest';
import { verifyVault } from '../../main/client/owner/verify';
import { CheckpointFile } from '../../main/client/vault/checkpoint-file';
import { nodePrimitives } from '../../main/vault/primitives';
import { packState, unpackState } from '../../main/vault/reader/checkpoint';
import { VaultReader } from '../../main/vault/reader/reader';
import { outcome } from '../support/basics';
import { read, secrets, testGateway } from '../support/gateway';

/** A vault with history, a revoked reader and a removed secret, which a member has read once. */
async function aged() {
  const g = await testGateway();
  await g.setUpVault({ A: 'one', B: 'gone' });
  const [vault, pi, former] = [await g.vault(), await g.member(), await g.member({ name: 'former' })];
  await g.call('device.pair.remove', { deviceId: former.deviceId });
  await vault.remove('default', 'B');
  for (let version = 0; version < 12; version++) await vault.set('default', secrets({ A: `v${version}` }));
  await read(await pi.vault(), 'A');
  return { g, vault, pi, path: pi.profile.checkpointPath(pi.profile.connections.current()) };
}

async function signaturesChecked(work) {
  const verify = vi.spyOn(nodePrimitives, 'verify');
  await work();
  const count = verify.mock.calls.filter(([, text]) => text.startsWith('clawdia/vault-log')).length;
  verify.mockRestore();
  return count;
}

test('a state is the same after packing', async () => {
  const { state } = (await aged()).g.hub.vault.store;
  expect(unpackState(packState(state))).toEqual(state);
});

test('a new process checks only the records after its checkpoint', async () => {
  const { vault, pi } = await aged();
  await vault.set('default', secrets({ A: 'newest' }));
  expect(await signaturesChecked(async () => expect(await read(await pi.vault(), 'A')).toBe('newest'))).toBe(
    1,
  );
});

test('verify checks every record, whatever the checkpoint', async () => {
  const { g, pi } = await aged();
  expect(await signaturesChecked(async () => verifyVault(await pi.vault()))).toBe(
    g.hub.vault.store.state.head.seq,
  );
});

test('a checkpoint that was verified against another owner is not used', async () => {
  const { pi, path } = await aged();
  const { ownerKey } = pi.profile.connections.current();
  expect(new CheckpointFile(path, ownerKey).load()).toBeDefined();
  expect(new CheckpointFile(path, 'another').load()).toBeUndefined();
});

test('a damaged checkpoint is not used', async () => {
  const { pi, path } = await aged();
  writeFileSync(path, readFileSync(path, 'utf8').replace('["A",0', '["A",1'));
  expect(await read(await pi.vault(), 'A')).toBe('v11');
});

test.each([
  ['beyond the remembered head', -1],
  ['at the remembered head, with another hash', 0],
  ['before the remembered head', 1],
])('a checkpoint %s does not let a gateway serve a log that lacks that head', async (_, offset) => {
  const { store } = (await aged()).g.hub.vault;
  const { state } = store;
  const trust = {
    ownerKey: [...state.recipients.values()][0].signingKey,
    newestHead: () => ({ seq: state.head.seq + offset, hash: 'of another history' }),
    remember: async () => {},
  };
  const reader = new VaultReader(store, {}, trust, nodePrimitives, {
    load: () => state,
    save: async () => {},
  });
  expect(await outcome(reader.sync())).toBe('VAULT_ROLLBACK');
});
