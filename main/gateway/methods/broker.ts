import type { brokerContracts } from '../../protocol/methods/broker';
import { subjectOf } from '../../storage/audit';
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

  'broker.limit': ({ deviceId, perHour, paused }, { hub, caller }) =>
    hub.database.write(async (tx) => {
      const device = hub.devices.find(deviceId);
      const useLimit = {
        perHour: perHour === undefined ? device.useLimit?.perHour : (perHour ?? undefined),
        paused: (paused ?? device.useLimit?.paused) || undefined,
      };
      await hub.devices.put(tx, { ...device, useLimit });
      if (perHour !== undefined)
        await hub.audit.record(
          tx,
          caller,
          'vault.use-capped',
          subjectOf(device),
          perHour ? `${perHour} an hour` : 'no cap',
        );
      if (paused !== undefined)
        await hub.audit.record(
          tx,
          caller,
          paused ? 'vault.use-paused' : 'vault.use-resumed',
          subjectOf(device),
        );
      return { deviceId: device.deviceId, ...useLimit };
    }),
};
