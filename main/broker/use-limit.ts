import type { Devices } from '../membership/devices';
import { type Actor, type Audit, subjectOf } from '../storage/audit';
import type { Database } from '../storage/sql/database';

/** Caps or pauses a device's use of keys. What is left out stays as it is, and a null `perHour` lifts the cap. */
export function limitUse(
  { database, devices, audit }: { database: Database; devices: Devices; audit: Audit },
  actor: Actor,
  { deviceId, perHour, paused }: { deviceId: string; perHour?: number | null; paused?: boolean },
) {
  return database.write(async (tx) => {
    const device = devices.find(deviceId);
    const useLimit = {
      perHour: perHour === undefined ? device.useLimit?.perHour : (perHour ?? undefined),
      paused: (paused ?? device.useLimit?.paused) || undefined,
    };
    await devices.put(tx, { ...device, useLimit });
    const subject = subjectOf(device);
    if (perHour !== undefined)
      await audit.record(tx, actor, 'vault.use-capped', subject, perHour ? `${perHour} an hour` : 'no cap');
    if (paused !== undefined)
      await audit.record(tx, actor, paused ? 'vault.use-paused' : 'vault.use-resumed', subject);
    return { deviceId: device.deviceId, ...useLimit };
  });
}
