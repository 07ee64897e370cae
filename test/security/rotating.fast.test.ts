import { expect, test } from 'vitest';
import { testGateway } from '../support/gateway';

test('a member that asks again is shown under the name that the owner gave it', async () => {
  const g = await testGateway();
  const { id, keys } = await g.admit({ name: 'pi' });
  await g.call('device.pair.rename', { deviceId: id, label: 'garage' });
  await g.call('gateway.rotateKey');
  const { requestId } = await g.knock({ keys, name: 'pi' });
  expect((await g.call('requests.find', { id: requestId })).displayName).toBe('garage');
  expect((await g.call('device.pair.approve', { requestId })).device.displayName).toBe('garage');
});
