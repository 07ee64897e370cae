import { existsSync, mkdirSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { NodeFiles } from '../../main/nodes/stored/files';
import { TIMES } from '../../main/protocol/limits';
import { filesHolding, outcome } from '../support/basics';
import { TestClock } from '../support/clock';
import { newProfile, testGateway } from '../support/gateway';

const fileOf = (g, name) => join(g.stateDir, 'nodes', name);
const stored = (g, name) => JSON.parse(readFileSync(fileOf(g, name), 'utf8'));
const verify = (g, nodeId, token) => g.call('node.pair.verify', { nodeId, token });

async function pair(g, nodeId, meta) {
  const { request } = await g.call('node.pair.request', { nodeId, ...meta });
  return (await g.call('node.pair.approve', { requestId: request.requestId })).node.token;
}

test('a request is idempotent, holds no token, and is replaced by a wider one under a new id', async () => {
  const g = await testGateway();
  const ask = (commands) => g.call('node.pair.request', { nodeId: 'n', commands, silent: true });
  const [first, same, narrower, wider] = [
    await ask(['a']),
    await ask(['a']),
    await ask([]),
    await ask(['a', 'b']),
  ];
  expect({ first, same, narrower, wider }).toMatchObject({
    first: { created: true },
    same: { created: false },
    narrower: { created: false },
    wider: { created: true },
  });
  expect(JSON.stringify(first)).not.toMatch(/token/i);
  expect(stored(g, 'pending.json')).toMatchObject({
    [wider.request.requestId]: {
      nodeId: 'n',
      commands: ['a', 'b'],
      silent: true,
      isRepair: false,
      ts: expect.any(Number),
    },
  });
  expect(await outcome(g.call('node.pair.approve', { requestId: first.request.requestId }))).toBe(
    'REQUEST_REPLACED',
  );
  expect(g.owner.heard('node.pair.requested')).toHaveLength(2);
});

/** A gateway that approved one node twice, and restarted. */
async function pairedTwice() {
  const g = await testGateway();
  const tokens = [await pair(g, 'n'), await pair(g, 'n')];
  await g.restart();
  return { g, tokens };
}

test('each approval voids the last token, and gives one that verifies for that node alone', async () => {
  const { g, tokens } = await pairedTwice();
  expect(tokens[1]).toMatch(/^[0-9a-f]{32}$/);
  expect(await verify(g, 'n', tokens[0])).toMatchObject({ ok: false });
  expect(await verify(g, 'n', tokens[1])).toMatchObject({ ok: true });
  expect(await verify(g, 'other', tokens[1])).toMatchObject({ ok: false });
  expect(await verify(g, 'other', '')).toMatchObject({ ok: false });
});

test('no list, broadcast or file holds a token', async () => {
  const { g, tokens } = await pairedTwice();
  tokens.push(await pair(g, 'm'));
  const shown = JSON.stringify([
    await g.call('node.pair.list'),
    await g.call('node.list'),
    await g.call('node.describe', { nodeId: 'n' }),
    await g.call('node.pair.verify', { nodeId: 'n', token: tokens[1] }),
    g.owner.events,
    await g.audit(),
  ]);
  expect(shown).not.toMatch(new RegExp([...tokens, 'tokenHash', 'tokenSalt'].join('|')));
  expect(filesHolding(g.stateDir, ...tokens)).toEqual([]);
});

test.each(['pending.json', 'paired.json'])('%s is private', async (name) => {
  const { g } = await pairedTwice();
  await pair(g, 'm');
  expect((statSync(fileOf(g, name)).mode & 0o777).toString(8)).toBe('600');
});

test('a node cannot make a request for another', async () => {
  const g = await testGateway();
  const [node, bystander] = [await g.admit(), await g.admit()];
  expect(await outcome(node.call('node.pair.request', { nodeId: bystander.id }))).toBe('FORBIDDEN');
});

test('a node’s own request gives the token to that node alone, online or not', async () => {
  const g = await testGateway();
  const [node, bystander] = [await g.admit(), await g.admit()];
  const approve = async ({ request }) =>
    (await g.call('node.pair.approve', { requestId: request.requestId })).node.token;
  expect(await approve(await node.call('node.pair.request', { commands: ['a'] }))).toBeUndefined();
  await node.call('health');
  const [{ token }] = node.heard('node.pair.resolved');
  expect(await verify(g, node.id, token)).toMatchObject({ ok: true });
  expect(bystander.heard('node.pair.resolved')).toEqual([]);

  const asked = await node.call('node.pair.request', { commands: ['a', 'b'] });
  await node.close();
  await approve(asked);
  await g.restart();
  const fetched = await (await node.again()).call('node.pair.token');
  expect(await verify(g, node.id, token)).toMatchObject({ ok: false });
  expect(await verify(g, node.id, fetched.token)).toMatchObject({ ok: true });
});

test('one click approves a machine with the surface on its card, and a wider one asks again with the difference', async () => {
  const g = await testGateway();
  const node = await g.admit({ caps: ['camera'], commands: ['camera.snap'] });
  await g.hub.nodes.store.change(() => {});
  expect((await g.call('requests.list')).cards).toEqual([]);
  expect((await node.again({ commands: ['camera.snap', 'system.run'] })).code).toBe('ok');
  await expect
    .poll(async () => (await g.call('requests.list')).cards)
    .toMatchObject([{ kind: 'node', added: { caps: [], commands: ['system.run'] } }]);
  expect(await g.call('node.describe', { nodeId: node.id })).toMatchObject({
    paired: true,
    connected: true,
    commands: ['camera.snap'],
    pendingDeclaredCommands: ['camera.snap', 'system.run'],
  });
});

test('removing a device removes its node, its waiting request and its token', async () => {
  const g = await testGateway();
  const node = await g.admit({ caps: ['camera'], commands: ['camera.snap'] });
  await node.again({ commands: ['camera.snap', 'system.run'] });
  await expect.poll(() => Object.values(stored(g, 'pending.json'))).toMatchObject([{ nodeId: node.id }]);
  const { token } = await node.call('node.pair.token');
  await g.call('device.pair.remove', { deviceId: node.id });
  expect(stored(g, 'paired.json')[node.id]).toBeUndefined();
  expect(stored(g, 'pending.json')).toEqual({});
  expect(await verify(g, node.id, token)).toMatchObject({ ok: false });
});

test('a node’s new name is stored', async () => {
  const g = await testGateway();
  const node = await g.admit();
  await g.call('node.rename', { nodeId: node.id, displayName: 'renamed' });
  expect(stored(g, 'paired.json')[node.id].displayName).toBe('renamed');
});

test('the store does not gate the handshake', async () => {
  const g = await testGateway();
  const node = await g.admit();
  await g.call('node.pair.remove', { nodeId: node.id });
  expect((await node.again()).code).toBe('ok');
  expect((await g.knock({ auth: { token: await pair(g, 'n') } })).code).toBe('AUTH_TOKEN_MISMATCH');
});

test('a request expires after five minutes, and the event fires with nobody calling, after a restart too', async () => {
  const g = await testGateway({ clock: new TestClock() });
  const { request } = await g.call('node.pair.request', { nodeId: 'n' });
  await g.restart();
  await g.clock.advance(TIMES.request - 1);
  expect(g.owner.heard('node.pair.resolved')).toEqual([]);
  await g.clock.advance(1);
  await expect
    .poll(() => g.owner.heard('node.pair.resolved'))
    .toMatchObject([{ requestId: request.requestId, decision: 'expired' }]);
  expect(stored(g, 'pending.json')).toEqual({});
  expect(await outcome(g.call('node.pair.approve', { requestId: request.requestId }))).toBe(
    'REQUEST_EXPIRED',
  );
});

test('an older gateway’s clear tokens verify, and are written back only as hashes, with unknown fields kept', async () => {
  const profile = newProfile();
  const token = 'ab'.repeat(16);
  mkdirSync(join(profile.stateDir, 'nodes'));
  writeFileSync(
    join(profile.stateDir, 'nodes/paired.json'),
    JSON.stringify({ old: { nodeId: 'old', token, bins: ['git'], createdAtMs: 1, approvedAtMs: 2 } }),
  );
  const g = await testGateway({ profile });
  expect(await verify(g, 'old', token)).toMatchObject({ ok: true });
  await pair(g, 'new');
  await g.restart();
  expect(await verify(g, 'old', token)).toMatchObject({ ok: true });
  expect(filesHolding(g.stateDir, token)).toEqual([]);
  expect(stored(g, 'paired.json').old.bins).toEqual(['git']);
});

test('an entry deleted by hand stops verifying with no restart, from a file with a BOM and CRLF', async () => {
  const g = await testGateway();
  const [gone, kept, next] = [await pair(g, 'gone'), await pair(g, 'kept'), await pair(g, 'next')];
  const saveWithout = (nodeId) =>
    writeFileSync(
      fileOf(g, 'paired.json'),
      `\ufeff${JSON.stringify({ ...stored(g, 'paired.json'), [nodeId]: undefined }, null, 4).replaceAll('\n', '\r\n')}`,
    );
  saveWithout('gone');
  await expect.poll(() => verify(g, 'gone', gone)).toMatchObject({ ok: false });
  await pair(g, 'more');
  saveWithout('next');
  await pair(g, 'at once');
  expect(await verify(g, 'next', next)).toMatchObject({ ok: false });
  expect(await verify(g, 'kept', kept)).toMatchObject({ ok: true });
});

test.each([
  ['truncated', '{"n": {"nodeId'],
  ['empty', ''],
  ['an array', '[]'],
  ['wrongly shaped', '{"n": {"nodeId": "n"}}'],
  ['missing', undefined],
])(
  'a file that is %s is named, kept and never read as empty, and the last good copy is on offer',
  async (_, content) => {
    const g = await testGateway();
    const [token, member, path] = [await pair(g, 'n'), await g.admit(), fileOf(g, 'paired.json')];
    await g.stop();
    if (content === undefined) rmSync(path);
    else writeFileSync(path, content);
    await g.start();
    for (const [method, params] of [
      ['node.pair.list', {}],
      ['node.pair.request', { nodeId: 'm' }],
      ['node.pair.verify', { nodeId: 'n', token }],
    ]) {
      await expect(g.call(method, params)).rejects.toMatchObject({
        code: 'STORE_DAMAGED',
        message: expect.stringContaining(path),
        details: { hint: expect.stringContaining('nodes repair') },
      });
    }
    expect((await member.again()).code).toBe('ok');
    await g.call('device.pair.remove', { deviceId: member.id });
    expect(existsSync(path) ? readFileSync(path, 'utf8') : undefined).toBe(content);

    const { keptAs } = await g.call('node.pair.repair');
    expect(keptAs.map((aside) => readFileSync(aside, 'utf8'))).toEqual(
      content === undefined ? [] : [content],
    );
    expect(await verify(g, 'n', token)).toMatchObject({ ok: true });
    await expect.poll(() => Object.keys(stored(g, 'paired.json'))).not.toContain(member.id);
  },
);

const pairFifty = (g) => Promise.all(Array.from({ length: 50 }, (_, index) => pair(g, `n${index}`)));

function spyOnFiles(method) {
  const spy = vi.spyOn(NodeFiles.prototype, method);
  onTestFinished(() => spy.mockRestore());
  return spy;
}

test('concurrent changes share writes', async () => {
  const g = await testGateway();
  const save = spyOnFiles('save');
  await pairFifty(g);
  expect(save.mock.calls.length, 'the number of writes').toBeLessThan(20);
  expect(Object.keys(stored(g, 'paired.json'))).toHaveLength(51);
});

test('verifying a token touches no file', async () => {
  const g = await testGateway();
  const load = spyOnFiles('load');
  const tokens = await pairFifty(g);
  await g.hub.nodes.stop();
  rmSync(fileOf(g, ''), { recursive: true });
  expect(await verify(g, 'n7', tokens[7])).toMatchObject({ ok: true });
  expect(load).not.toHaveBeenCalled();
});

test.each([
  ['before the commit mark', 'old', { marked: false, renamed: 0 }],
  ['after the commit mark', 'new', { marked: true, renamed: 0 }],
  ['between the two renames', 'new', { marked: true, renamed: 1 }],
  ['after both renames', 'new', { marked: true, renamed: 2 }],
])('a crash %s leaves both files %s', async (_, left, { marked, renamed }) => {
  const g = await testGateway();
  const { request } = await g.call('node.pair.request', { nodeId: 'n' });
  const snapshot = () => ['pending.json', 'paired.json'].map((name) => [name, readFileSync(fileOf(g, name))]);
  const before = snapshot();
  await g.call('node.pair.approve', { requestId: request.requestId });
  const after = snapshot();
  await g.stop();
  for (const [name, content] of before) writeFileSync(fileOf(g, name), content);
  for (const [name, content] of after) writeFileSync(fileOf(g, `${name}.next`), content);
  if (marked) writeFileSync(fileOf(g, 'commit'), '');
  for (const [name] of after.slice(0, renamed)) renameSync(fileOf(g, `${name}.next`), fileOf(g, name));
  await g.start();
  const { pending, paired } = await g.call('node.pair.list');
  expect(pending).toHaveLength(left === 'new' ? 0 : 1);
  expect(paired.filter(({ nodeId }) => nodeId === 'n')).toHaveLength(left === 'new' ? 1 : 0);
});
