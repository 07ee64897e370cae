import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { until } from '../support/basics';
import { simulatedAgent } from './agents';
import { coreShare, many, medianOf, memoryMiB, ourGateway, pair, report, timed } from './measure';

const AGENTS = 10_000;

test('ten thousand nodes and agents', async () => {
  const gateway = await ourGateway();
  const devices = [];
  for (const size of [100, AGENTS]) {
    devices.push(
      ...(await many(size - devices.length, 48, () => pair(gateway, { role: 'node', scopes: [] }))),
    );
    let node;
    const approve = await medianOf(21, async () => {
      const { request } = await gateway.call('node.pair.request', { nodeId: 'probe' });
      await sleep(100);
      return timed(
        async () => ({ node } = await gateway.call('node.pair.approve', { requestId: request.requestId })),
      );
    });
    const verify = await medianOf(2001, () =>
      timed(() => gateway.call('node.pair.verify', { nodeId: 'probe', token: node.token })),
    );
    const search = await medianOf(11, () => timed(() => gateway.call('devices.page', { search: 'abc' })));
    report(`At ${size} nodes (ms)`, {
      'node.pair.verify': verify,
      'node.pair.approve': approve,
      'a searched page of devices': search,
    });
  }

  await gateway.process.stop();
  await gateway.start();
  const agents = devices.map((device) => simulatedAgent(gateway.url, device));
  onTestFinished(() => agents.map((agent) => agent.stop()));
  const allConnected = () =>
    until(
      () =>
        sleep(
          200,
          agents.every(({ status }) => status.state === 'connected'),
        ),
      'every agent',
      300_000,
    );
  for (const [index, agent] of agents.entries()) {
    agent.start();
    if (index % 25 === 0) await sleep(50);
  }
  await allConnected();
  await sleep(60_000);
  const [cores, memory] = [await coreShare(gateway.process.pid, 60), memoryMiB(gateway.process.pid)];
  expect((await gateway.call('gateway.status')).clawdia.connected).toBe(AGENTS);
  report(
    '10,000 agents connected and beating',
    { MiB: memory, cores },
    'under 500 MiB and 0.25 cores',
    memory < 500 && cores < 0.25,
  );

  await gateway.process.stop();
  const back = await timed(() => gateway.start().then(allConnected));
  report('All of them back after a restart', { seconds: back / 1000, MiB: memoryMiB(gateway.process.pid) });
});
