import fc from 'fast-check';
import { expect, test } from 'vitest';
import { MINUTE, TIMES } from '../../main/protocol/limits';
import { outcome } from '../support/basics';
import { TestClock } from '../support/clock';
import { testGateway } from '../support/gateway';

const node = fc.constantFrom('a', 'b', 'c');
const step = fc.oneof(
  {
    weight: 4,
    arbitrary: fc.record({ act: fc.constant('request'), node, commands: fc.subarray(['x', 'y']) }),
  },
  {
    weight: 4,
    arbitrary: fc.record({ act: fc.constantFrom('approve', 'approve', 'reject'), back: fc.nat(2) }),
  },
  fc.record({ act: fc.constant('remove'), node }),
  fc.record({ act: fc.constant('wait'), minutes: fc.constantFrom(1, 3, 5) }),
  fc.record({ act: fc.constant('restart') }),
);

test('random requests, decisions, expiries and restarts agree with a model', async () => {
  await fc.assert(
    fc.asyncProperty(fc.array(step, { minLength: 15, maxLength: 40 }), async (steps) => {
      const g = await testGateway({ clock: new TestClock(), blind: true });
      const [pending, paired, everyId, everyToken] = [new Map(), new Map(), [], []];
      for (const { act, node: nodeId, commands, back, minutes } of steps) {
        if (act === 'request') {
          const open = pending.get(nodeId);
          const { request, created } = await g.call('node.pair.request', { nodeId, commands });
          expect(created, `whether ${nodeId} got a new request`).toBe(
            !open || commands.some((command) => !open.commands.includes(command)),
          );
          if (!created) expect(request.requestId).toBe(open.requestId);
          else {
            expect(everyId).not.toContain(request.requestId);
            pending.set(nodeId, { requestId: request.requestId, nodeId, commands, ts: g.clock.now() });
            everyId.push(request.requestId);
          }
        } else if (act === 'approve' || act === 'reject') {
          const requestId = everyId.at(-1 - back) ?? 'none';
          const open = [...pending.values()].find((request) => request.requestId === requestId);
          const { ok, payload } = await g.owner.send(`node.pair.${act}`, { requestId });
          expect(ok, `whether ${act} of ${requestId} succeeded`).toBe(Boolean(open));
          pending.delete(open?.nodeId);
          if (ok && act === 'approve') {
            paired.set(open.nodeId, { commands: open.commands, token: payload.node.token });
            everyToken.push([open.nodeId, payload.node.token]);
          }
        } else if (act === 'remove') {
          expect(await outcome(g.call('node.pair.remove', { nodeId }))).toBe(
            paired.has(nodeId) ? 'ok' : 'NOT_FOUND',
          );
          if (paired.delete(nodeId)) pending.delete(nodeId);
        } else if (act === 'wait') {
          g.clock.jump(minutes * MINUTE);
          for (const [id, { ts }] of pending) if (g.clock.now() - ts >= TIMES.request) pending.delete(id);
        } else await g.restart();

        const list = await g.call('node.pair.list');
        expect(list.pending.map(({ requestId }) => requestId).sort()).toEqual(
          [...pending.values()].map(({ requestId }) => requestId).sort(),
        );
        expect(new Map(list.paired.map((entry) => [entry.nodeId, entry.commands]))).toEqual(
          new Map([...paired].map(([id, entry]) => [id, entry.commands])),
        );
        for (const [id, token] of everyToken)
          expect(
            (await g.call('node.pair.verify', { nodeId: id, token })).ok,
            `whether a token of ${id} verifies`,
          ).toBe(paired.get(id)?.token === token);
      }
      await g.stop();
    }),
    { numRuns: 25 },
  );
});
