import { limitUse } from '../../broker/use-limit';
import type { brokerContracts } from '../../protocol/methods/broker';
import type { Handlers } from '../calls/method';
import type { Hub } from '../hub';

type Parts = Pick<Hub, 'audit' | 'broker' | 'database' | 'devices'>;

export const brokerMethods: Handlers<typeof brokerContracts, Parts> = {
  'broker.log': async ({ deviceId, ...page }, { hub, caller }) => {
    const rows = await hub.broker.log.list(page, caller.role === 'node' ? caller.deviceId : deviceId);
    return {
      entries: rows.map((row) => ({
        ...row,
        displayName: hub.devices.get(row.deviceId)?.displayName ?? row.deviceId,
      })),
    };
  },

  'broker.hours': ({ hours, deviceId }, { hub }) => hub.broker.log.byHour(hours, deviceId),

  'broker.limit': (limit, { hub, caller }) => limitUse(hub, caller, limit),
};
