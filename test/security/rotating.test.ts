import { expect, test } from 'vitest';
import { homeVault } from '../support/households';
import { nextConnection } from '../support/lan';

test('the agent of the gateway’s own machine comes back by itself after a rotation, with nothing to approve', async () => {
  const { laptop } = await homeVault();
  const agent = await laptop.agent('--allow shell');
  const back = nextConnection(agent);
  await laptop.ok('gateway rotate-key --yes');
  await back();
  expect(await laptop.ok('sessions start --harness shell uname')).toBe('Linux\n');
  expect((await laptop.json('nodes pending')).pending).toEqual([]);
});
