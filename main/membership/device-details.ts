// Changes to a member's record that leave its rights as they are.
import { type Actor, type Audit, subjectOf } from '../storage/audit';
import type { Database } from '../storage/sql/database';
import type { Device, Devices } from './devices';

interface Parts {
  database: Database;
  devices: Devices;
  audit: Audit;
}

export function rename(
  { database, devices, audit }: Parts,
  actor: Actor,
  id: string,
  displayName: string,
): Promise<Device> {
  return database.write(async (tx) => {
    const before = devices.target(actor, id);
    const device = { ...before, displayName };
    await devices.put(tx, device);
    await audit.record(tx, actor, 'device.renamed', subjectOf(device), `was ${before.displayName}`);
    return device;
  });
}

/** Records the tunnel that the gateway keeps open to a device. Without one, it drops the one that was kept. */
export function keepTunnel(
  { database, devices, audit }: Parts,
  actor: Actor,
  id: string,
  tunnel: Device['tunnel'],
): Promise<void> {
  return database.write(async (tx) => {
    const device = devices.find(id);
    if (JSON.stringify(device.tunnel) === JSON.stringify(tunnel)) return;
    await devices.put(tx, { ...device, tunnel });
    const action = tunnel ? 'device.tunnel-kept' : 'device.tunnel-dropped';
    await audit.record(tx, actor, action, subjectOf(device), tunnel?.host);
  });
}
