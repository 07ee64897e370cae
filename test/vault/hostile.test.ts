// The gateway here is the real one, with its answers or its rows changed as an intruder on its host could.

import { randomBytes } from 'node:crypto';
import { expect, test, vi } from 'vitest';
import { approve } from '../../main/client/owner/requests';
import { verifyVault } from '../../main/client/owner/verify';
import { sha256Hex, signerFromSeed } from '../../main/platform/keys/signing';
import { encrypterTo } from '../../main/vault/age';
import { LOG_LABEL } from '../../main/vault/format';
import { outcome } from '../support/basics';
import { newAgeKey, operatorOf, read, secrets, testGateway } from '../support/gateway';

const stranger = signerFromSeed(randomBytes(32));
const base64 = (bytes) => Buffer.from(bytes).toString('base64');

async function scene() {
  const g = await testGateway();
  const vault = await g.setUpVault({ A: 'one', B: 'two' });
  const member = await g.member();
  const { store } = g.hub.vault;
  const { sql } = g.hub.database;
  const fileOf = async (name, version = 1) =>
    (
      await sql
        .selectFrom('vault_files')
        .select('file')
        .where('name', '=', name)
        .where('version', '=', version)
        .executeTakeFirst()
    ).file;
  const serveLog = async (change) => {
    vi.restoreAllMocks();
    const records = change((await store.log(0)).records);
    const head = {
      seq: records.length,
      hash: records.length ? sha256Hex(LOG_LABEL + records.at(-1).body) : '',
    };
    vi.spyOn(store, 'log').mockImplementation(async (after) => ({ records: records.slice(after), head }));
  };
  const next = (records, ops, signer, by = signer.publicKey, v = 1) => {
    const body = JSON.stringify({
      v,
      seq: records.length + 1,
      prev: records.length ? sha256Hex(LOG_LABEL + records.at(-1).body) : '',
      at: 1,
      by,
      ops,
    });
    return [...records, { body, signature: signer.sign(LOG_LABEL + body) }];
  };
  return {
    g,
    vault,
    member,
    sql,
    fileOf,
    serveLog,
    next,
    owner: await g.profile.identities.load('local'),
    setFile: (name, file) => sql.updateTable('vault_files').set({ file }).where('name', '=', name).execute(),
    reading: async () => outcome(read(await member.vault(), 'A')),
  };
}

test.each([
  ['a stranger', () => [stranger]],
  ['a stranger in the owner’s name', ({ owner }) => [stranger, owner.publicKey]],
  ['a member', ({ ownKeys }) => [ownKeys]],
])('a recipient injected by %s is refused, and the owner wraps no key for it', async (_, signing) => {
  const { g, serveLog, next, owner, member, reading } = await scene();
  const ops = [
    {
      op: 'add',
      recipient: (await newAgeKey()).ageRecipient,
      kind: 'device',
      deviceId: 'x',
      signingKey: stranger.publicKey,
    },
  ];
  const ownKeys = await member.profile.identities.load(member.connection.endpoint);
  const [signer, by] = signing({ owner, ownKeys });
  await serveLog((records) => next(records, ops, signer, by));
  expect(await reading()).toBe('VAULT_FORGED_LOG');
  expect(await outcome((await g.vault()).set('default', secrets({ C: 'three' })))).toBe('VAULT_FORGED_LOG');
});

test.each([
  [
    'is edited',
    (records) =>
      records.map((record) => ({ ...record, body: record.body.replace('"name":"B"', '"name":"C"') })),
  ],
  ['is reordered', ([first, second, third]) => [first, third, second]],
  ['lacks a record', ([first, , third]) => [first, third]],
  ['was begun by another key', ([first], next) => next([], JSON.parse(first.body).ops, stranger)],
])('a log that %s is refused', async (_, forge) => {
  const { serveLog, next, reading } = await scene();
  await serveLog((records) => forge(records, next));
  expect(await reading()).toBe('VAULT_FORGED_LOG');
});

test('even an owner’s record is refused if it revokes without a new epoch', async () => {
  const { serveLog, next, owner, member, reading } = await scene();
  const recipient = member.profile.identities.find(member.connection.endpoint).ageRecipient;
  await serveLog((records) => next(records, [{ op: 'revoke', recipient }], owner));
  expect(await reading()).toBe('VAULT_FORGED_LOG');
});

test('an owner’s record of a newer format is refused as too new', async () => {
  const { serveLog, next, owner, reading } = await scene();
  await serveLog((records) => next(records, [{ op: 'future' }], owner, owner.publicKey, 2));
  expect(await reading()).toBe('STORE_TOO_NEW');
});

test.each(['swapped', 'forged', 'older', 'empty'])(
  'an entry whose file is %s is refused by name',
  async (kind) => {
    const { g, vault, member, fileOf, setFile } = await scene();
    const older = await fileOf('A');
    await vault.set('default', secrets({ A: 'newer' }));
    const forged = base64(
      await encrypterTo(g.hub.vault.store.state.collections.get('default').publicKey)('evil!'),
    );
    await setFile('A', { swapped: await fileOf('B'), forged, older, empty: '' }[kind]);
    await expect(read(await member.vault(), 'A')).rejects.toMatchObject({
      code: 'VAULT_FORGED_ENTRY',
      message: expect.stringMatching(/^A in "default"/),
    });
    expect(await outcome(verifyVault(vault))).toBe('VAULT_FORGED_ENTRY');
  },
);

test('a collection key of the gateway’s own making is refused', async () => {
  const { sql, member, reading } = await scene();
  const recipient = member.profile.identities.find(member.connection.endpoint).ageRecipient;
  await sql
    .updateTable('vault_keys')
    .set({ file: base64(await encrypterTo(recipient)((await newAgeKey()).ageIdentity)) })
    .execute();
  expect(await reading()).toBe('VAULT_FORGED_KEY');
});

test('a rollback or a fork is refused by a device that has seen further, until its user accepts it', async () => {
  const { g, vault, member, serveLog, next, owner, reading } = await scene();
  await vault.set('default', secrets({ C: 'newer' }));
  const running = await member.vault();
  await read(running, 'A');
  const removal = [{ op: 'remove', collection: 'default', name: 'B', purge: false }];
  for (const change of [
    () => [],
    (records) => next(records.slice(0, -1), removal, owner),
    (records) => next(next(records.slice(0, -1), removal, owner), removal, owner),
    (records) => records.slice(0, -1),
  ]) {
    await serveLog(change);
    expect(await reading()).toBe('VAULT_ROLLBACK');
    expect(await outcome(read(running, 'A'))).toMatch(/^VAULT_(ROLLBACK|FORGED_LOG)$/);
  }
  vi.spyOn(g.hub.vault.store.documents, 'signed').mockReturnValue(undefined);
  await verifyVault(running, true);
  expect(await reading()).toBe('ok');
});

test('a write that the gateway acknowledges and drops is caught by its writer', async () => {
  const { g, vault } = await scene();
  vi.spyOn(g.hub.vault, 'commit').mockResolvedValue();
  await vault.set('default', secrets({ A: 'dropped' }));
  expect(await outcome(read(vault, 'A'))).toBe('VAULT_ROLLBACK');
});

test('an owner signs for no other keys than those whose words were compared', async () => {
  const g = await testGateway({ blind: true });
  const owner = await operatorOf((await g.member({ role: 'operator' })).profile);
  const { requestId } = await g.knock();
  const shown = await owner.call('requests.find', { id: requestId });
  g.hub.requests.pending()[0].applicant.ageRecipient = (await newAgeKey()).ageRecipient;
  expect(
    await outcome(
      approve(owner, await owner.call('requests.find', { id: requestId }), ['default'], shown.checkWords),
    ),
  ).toBe('CHECK_WORDS_DIFFER');
});

test.each([
  ['is a stranger’s', 'VAULT_FORGED_LOG', () => stranger],
  ['lacks its files', 'VAULT_RULE', (owner) => owner],
])('the gateway refuses a commit that %s with %s', async (_, code, signerOf) => {
  const { g, next, owner } = await scene();
  const { records } = await g.call('vault.log');
  const put = [{ op: 'put', collection: 'default', name: 'C', version: 1, hash: 'a'.repeat(64), size: 200 }];
  const record = next(records, put, signerOf(owner)).at(-1);
  expect(await outcome(g.call('vault.commit', { record, keys: [], files: [] }))).toBe(code);
  expect((await g.call('vault.log')).records).toEqual(records);
});

test('a gateway that names a newer head and withholds its records is refused, not asked for ever', async () => {
  const { g, reading } = await scene();
  const { store } = g.hub.vault;
  const { records, head } = await store.log(0);
  const log = vi.spyOn(store, 'log').mockImplementation(async (after) => {
    if (log.mock.calls.length > 20) throw new Error('The reader keeps asking.');
    return { records: records.slice(after, -1), head };
  });
  expect(await reading()).toBe('VAULT_FORGED_LOG');
});

test('an owner who accepts a rollback moves every collection to a new key, unasked by the gateway', async () => {
  const { g, vault } = await scene();
  const epoch = () => g.hub.vault.store.state.collections.get('default').epoch;
  await verifyVault(vault, true);
  expect(epoch()).toBe(1);
  vi.spyOn(g.hub.vault, 'commit').mockResolvedValueOnce();
  await vault.set('default', secrets({ A: 'dropped' }));
  await verifyVault(vault, true);
  expect(epoch()).toBe(2);
});
