import { statSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { DAY, MINUTE } from '../../main/protocol/limits';
import { recordAccess } from '../../main/vault/server/access-log';
import { testGateway } from '../support/gateway';
import { asleep, homeNetwork, laptopAndPi, nextConnection } from '../support/lan';
import { median, medianOf, report, timed } from './measure';

test('from a new address to a reconnected agent', async () => {
  const { laptop, pi } = await laptopAndPi(await homeNetwork());
  const agent = await pi.agent();
  const times = [];
  for (let move = 0; move < 15; move++) {
    // Off the beat of the gateway's look at its addresses, and after its last announcement.
    await sleep(4000 + move * 67);
    const connected = nextConnection(agent);
    laptop.lease(100 + move);
    times.push(await timed(connected));
  }
  const worst = Math.max(...times);
  report(
    'New address to reconnected agent, ms',
    { median: median(times), worst },
    'under 5000',
    worst < 5000,
  );
  expect((await pi.json('status')).url).toContain('192.168.7.114');
});

test('what a sleeping gateway adds to a run', async () => {
  const { laptop, pi, gateway } = await laptopAndPi(await homeNetwork());
  await laptop.ok('vault offline 7d');
  await pi.ok('vault list');
  const wake = asleep(laptop, gateway);
  const run = (flags) => medianOf(11, () => timed(() => pi.ok(`run ${flags}-- true`)));
  const [waiting, atOnce] = [await run(''), await run('--offline ')];
  wake();
  report(
    'run while the gateway sleeps, ms',
    { waiting, atOnce, wait: waiting - atOnce },
    'wait at most 1500',
    waiting - atOnce <= 1500,
  );
  expect(await pi.ok('vault get A')).toBe('one');
});

test('a year of 50 secrets each minute', async () => {
  const g = await testGateway();
  const entries = Array.from({ length: 50 }, (_, index) => ({
    name: `SOME_SERVICE_API_KEY_${index}`,
    version: 1,
  }));
  const start = Math.floor(Date.now() / DAY) * DAY - 365 * DAY;
  for (let day = start; day < start + 365 * DAY; day += DAY) {
    await g.hub.database.write(async (tx) => {
      for (let at = day; at < day + DAY; at += MINUTE)
        await recordAccess(tx, at, 'd'.repeat(64), { collection: 'default', entries });
    });
  }
  const { fetches } = await g.hub.database.sql
    .selectFrom('vault_access')
    .select((row) => row.fn.sum('count').as('fetches'))
    .executeTakeFirst();
  await g.stop();
  const MiB = statSync(join(g.stateDir, 'gateway.db')).size / 2 ** 20;
  report('The database after a year', { fetches, MiB }, 'under 50 MiB', MiB < 50);
  expect(fetches).toBe(50 * 365 * 1440);
});
