import { expect, test } from 'vitest';
import { testGateway } from '../support/gateway';
import { homeVault } from '../support/households';
import { nextConnection } from '../support/lan';

test('a member that asks again is shown under the name that the owner gave it', async () => {
  const g = await testGateway();
  const { id, keys } = await g.admit({ name: 'pi' });
  await g.call('device.pair.rename', { deviceId: id, label: 'garage' });
  await g.call('gateway.rotateKey');
  const { requestId } = await g.knock({ keys, name: 'pi' });
  expect((await g.call('requests.find', { id: requestId })).displayName).toBe('garage');
  expect((await g.call('device.pair.approve', { requestId })).device.displayName).toBe('garage');
});

test('the agent of the gateway’s own machine comes back by itself after a rotation, with nothing to approve', async () => {
  const { laptop } = await homeVault();
  const agent = await laptop.agent('--allow shell');
  const back = nextConnection(agent);
  await laptop.ok('gateway rotate-key --yes');
  await back();
  expect(await laptop.ok('sessions start --harness shell uname')).toBe('Linux\n');
  expect((await laptop.json('nodes pending')).pending).toEqual([]);
});
