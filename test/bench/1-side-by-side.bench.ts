import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { freePort, ROOT, until } from '../support/basics';
import { openclaw, openclawGateway } from '../support/openclaw';
import { Running } from '../support/processes';
import { connect } from '../support/wire';
import { many, median, medianOf, memoryMiB, ourGateway, pair, report, TOKEN, timed } from './measure';

async function reconnect({ url }, device) {
  let wire;
  const ms = await timed(async () => {
    wire = await connect(url, device);
  });
  expect(wire.code).toBe('ok');
  await wire.close();
  return ms;
}

/** In turns, so that whatever else the machine does falls on each alike. The first third only warms up. */
async function inBatches(runs, ...subjects) {
  const times = subjects.map(() => []);
  for (let run = 0; run < runs; run++) {
    for (const [index, [gateway, devices]] of subjects.entries())
      times[index].push(await reconnect(gateway, devices[(run * 7919) % devices.length]));
  }
  return times.map((values) => median(values.slice(runs / 3)));
}

/** The other gateway is stopped meanwhile, so that its background work is not charged to this one. */
async function alone(other, work) {
  other.process.child.kill('SIGSTOP');
  return work().finally(() => other.process.child.kill('SIGCONT'));
}

async function coldFigures(gateway) {
  const start = await medianOf(3, async () => {
    await gateway.process.stop();
    return timed(gateway.start);
  });
  await sleep(30_000);
  return { start, memory: memoryMiB(gateway.process.pid) };
}

test('beside OpenClaw and the floor', async () => {
  const ours = await ourGateway();
  const ourCold = await coldFigures(ours);
  const theirs = await openclawGateway();
  const theirCold = await coldFigures(theirs);
  const versus = (work, key, times, figures = { ours: ourCold[key], openclaw: theirCold[key] }) =>
    report(
      work,
      { ...figures, ratio: figures.openclaw / figures.ours },
      `${times} times`,
      figures.openclaw / figures.ours >= times,
    );
  versus('Start to first hello-ok (ms)', 'start', 25);
  versus('Idle memory (MiB)', 'memory', 10);

  const theirDevices = await many(10, 1, () => pair(theirs));
  const ourDevices = await many(10, 1, () => pair(ours));
  const theirCli = openclaw();
  const list = (start) => medianOf(5, () => timed(async () => expect((await start().exited).code).toBe(0)));
  versus('devices list, whole process, 10 paired (ms)', '', 8, {
    ours: await alone(theirs, () => list(() => ours.host.start('devices list --json'))),
    openclaw: await list(() =>
      theirCli.start([
        'devices',
        'list',
        '--json',
        '--url',
        theirs.url.replace('http', 'ws'),
        '--token',
        TOKEN,
      ]),
    ),
  });

  while (theirDevices.length < 1000) {
    theirDevices.push(...(await many(99, 4, () => pair(theirs))));
    console.error(`OpenClaw has ${theirDevices.length} of 1,000 devices.`);
  }
  await sleep(5000);
  const [theirReconnect] = await inBatches(30, [theirs, theirDevices]);
  const pairing = (gateway, runs, more) => medianOf(runs, () => timed(() => pair(gateway, more)));
  const theirPairing = await pairing(theirs, 11);
  await theirs.process.stop();

  const port = await freePort();
  new Running([process.execPath, join(ROOT, 'test/bench/floor.mjs'), String(port)]);
  const floor = { url: `http://127.0.0.1:${port}` };
  await until(() => connect(floor.url, ourDevices[0]).catch(() => false), 'the floor');
  ourDevices.push(...(await many(1000 - ourDevices.length, 4, () => pair(ours))));
  const [ourReconnect, floorReconnect] = await inBatches(3000, [ours, ourDevices], [floor, ourDevices]);
  versus('Reconnect with a token, 1,000 paired (ms)', '', 100, {
    ours: ourReconnect,
    openclaw: theirReconnect,
  });
  report(
    'The same beside the floor (ms)',
    { ours: ourReconnect, floor: floorReconnect, ratio: ourReconnect / floorReconnect },
    'within 2 times',
    ourReconnect <= 2 * floorReconnect,
  );
  versus('Request, approve, connected, 1,000 paired (ms)', '', 50, {
    ours: await pairing(ours, 101),
    openclaw: theirPairing,
  });

  ourDevices.push(...(await many(10_000 - ourDevices.length - 101, 8, () => pair(ours))));
  const small = await ourGateway();
  const [large, few] = await inBatches(
    6000,
    [ours, ourDevices],
    [small, await many(10, 1, () => pair(small))],
  );
  report(
    'Reconnect at 10,000 and at 10 paired (ms)',
    { large, few, ratio: large / few },
    'within 1.25 times',
    large <= 1.25 * few,
  );
});
