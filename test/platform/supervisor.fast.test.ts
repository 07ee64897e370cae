import { expect, test } from 'vitest';
import { Supervisor } from '../../main/platform/network/supervisor';
import { ClawdiaError } from '../../main/protocol/errors';
import { TestClock } from '../support/clock';

async function delaysWith(random) {
  const clock = new TestClock();
  const supervisor = new Supervisor(
    () => Promise.reject(new ClawdiaError('UNREACHABLE', 'down')),
    clock,
    random,
  );
  const delays = [];
  supervisor.changed.on(({ delayMs }) => delayMs && delays.push(delayMs));
  supervisor.start();
  await new Promise(setImmediate);
  await clock.advance(150_000);
  return delays.slice(0, 7);
}

test('retries come after 1, 2, 4, 8, 15 and then every 30 seconds, each within a fifth', async () => {
  const exact = [1000, 2000, 4000, 8000, 15_000, 30_000, 30_000];
  expect(await delaysWith(() => 0.5)).toEqual(exact);
  expect(await delaysWith(() => 0)).toEqual(exact.map((ms) => ms * 0.8));
  expect(await delaysWith(() => 1)).toEqual(exact.map((ms) => ms * 1.2));
});
