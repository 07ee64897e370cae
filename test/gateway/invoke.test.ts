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

test('a command is relayed only if it is declared and approved, and the caller has its scope', async () => {
  const g = await testGateway();
  const first = await g.admit({ commands: ['camera.snap', 'system.run', 'dropped'] });
  await first.close();
  const node = Object.assign(await first.again({ commands: ['camera.snap', 'system.run', 'new'] }), {
    id: first.id,
  });
  const writer = await g.admit({ role: 'operator', scopes: ['operator.write'] });
  for (const command of ['new', 'dropped', 'never'])
    expect(await outcome(g.call('node.invoke', call(node, command)))).toBe('FORBIDDEN');
  expect(await outcome(writer.call('node.invoke', call(node, 'system.run')))).toBe('MISSING_SCOPE');
  expect(node.heard('node.invoke.request')).toEqual([]);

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

test('a slow, a revoked and an absent node each end the call', async () => {
  const g = await testGateway();
  const [node, absent] = [await g.admit({ commands: ['x'] }), await g.admit({ commands: ['x'] })];
  expect(await nodeErrorOf(g.call('node.invoke', call(node, 'x', { timeoutMs: 20 })))).toBe('TIMEOUT');
  await expect.poll(() => node.heard('node.invoke.cancel')).toHaveLength(1);
  const waiting = nodeErrorOf(g.call('node.invoke', call(node, 'x')));
  await until(() => node.heard('node.invoke.request')[1], 'the request');
  await g.call('device.pair.remove', { deviceId: node.id });
  expect(await waiting).toBe('NOT_CONNECTED');
  await absent.close();
  expect(await nodeErrorOf(g.call('node.invoke', call(absent, 'x')))).toBe('NOT_CONNECTED');
});
