import { expect, test } from 'vitest';
import { outcome, until } from '../support/basics';
import { testGateway } from '../support/gateway';

const call = (node, command, more) => ({
  nodeId: node.id,
  command,
  idempotencyKey: String(Math.random()),
  ...more,
});
const nodeErrorOf = (promise) => promise.catch(({ details }) => details.nodeError.code);

/** A node that has dropped one approved command and declared one new one, and an operator that may write. */
async function scene() {
  const g = await testGateway();
  const first = await g.admit({ commands: ['camera.snap', 'system.run', 'dropped'] });
  await first.close();
  const node = Object.assign(await first.again({ commands: ['camera.snap', 'system.run', 'new'] }), {
    id: first.id,
  });
  const writer = await g.admit({ role: 'operator', scopes: ['operator.write'] });
  return { g, node, writer };
}

test.each([
  ['declared but not approved', 'new'],
  ['approved but no longer declared', 'dropped'],
  ['neither declared nor approved', 'never'],
])('a command that is %s is not relayed', async (_, command) => {
  const { g, node } = await scene();
  expect(await outcome(g.call('node.invoke', call(node, command)))).toBe('FORBIDDEN');
  await node.call('health');
  expect(node.heard('node.invoke.request')).toEqual([]);
});

test('a command is not relayed for a caller that lacks its scope', async () => {
  const { node, writer } = await scene();
  expect(await outcome(writer.call('node.invoke', call(node, 'system.run')))).toBe('MISSING_SCOPE');
  await node.call('health');
  expect(node.heard('node.invoke.request')).toEqual([]);
});

test('a repeated call is relayed once, and both get the answer of that node and no other', async () => {
  const { g, node, writer } = await scene();
  const once = call(node, 'camera.snap', { params: { a: 1 } });
  const results = [writer.call('node.invoke', once), writer.call('node.invoke', once)];
  const { id, paramsJSON } = await until(() => node.heard('node.invoke.request')[0], 'the request');
  expect(await (await g.admit()).call('node.invoke.result', { id, nodeId: node.id, ok: true })).toEqual({
    ok: true,
    ignored: true,
  });
  await node.call('node.invoke.result', { id, nodeId: node.id, ok: true, payloadJSON: paramsJSON });
  expect(await Promise.all(results)).toMatchObject([{ payload: { a: 1 } }, { payload: { a: 1 } }]);
  expect(node.heard('node.invoke.request')).toHaveLength(1);
});

async function withNode() {
  const g = await testGateway();
  return { g, node: await g.admit({ commands: ['x'] }) };
}

test('a call to a slow node times out, and the node is told to cancel', async () => {
  const { g, node } = await withNode();
  expect(await nodeErrorOf(g.call('node.invoke', call(node, 'x', { timeoutMs: 20 })))).toBe('TIMEOUT');
  await expect.poll(() => node.heard('node.invoke.cancel')).toHaveLength(1);
});

test('revoking a node ends the call that waits for it', async () => {
  const { g, node } = await withNode();
  const waiting = nodeErrorOf(g.call('node.invoke', call(node, 'x')));
  await until(() => node.heard('node.invoke.request')[0], 'the request');
  await g.call('device.pair.remove', { deviceId: node.id });
  expect(await waiting).toBe('NOT_CONNECTED');
});

test('a call to an absent node ends as not connected', async () => {
  const { g, node: absent } = await withNode();
  await absent.close();
  expect(await nodeErrorOf(g.call('node.invoke', call(absent, 'x')))).toBe('NOT_CONNECTED');
});
