// A suspension refuses a device access as a revocation does, but changes neither its rights nor the vault. It
// can therefore be undone, and a phone may order one without a passkey.
import type { Clock } from '../platform/clock';
import { ClawdiaError } from '../protocol/errors';
import type { Actor } from '../storage/audit';
import { subjectOf } from '../storage/audit';
import { browsersSignedInBy } from './additions';
import type { AdmissionParts } from './admission';
import type { Device } from './devices';
import type { Invites } from './invites';

type Parts = Pick<AdmissionParts, 'database' | 'devices' | 'requests' | 'vault' | 'audit'> & {
  invites: Invites;
  clock: Clock;
};

/** Suspends a device and the browsers that it signed in, except the browser that gives the order. */
export function suspend(parts: Parts, actor: Actor & { kind: string }, id: string): Promise<Device> {
  const { database, devices, requests, invites, vault, audit, clock } = parts;
  return database.write(async (tx) => {
    // A browser skips the check that the caller has at least the target's rights, because a stolen machine
    // may have more rights than the phone that its user has left to suspend it with.
    const device = actor.kind === 'browser' ? devices.find(id) : devices.target(actor, id);
    const { deviceId } = device;
    if (deviceId === vault.localDeviceId)
      throw new ClawdiaError(
        'FORBIDDEN',
        'That is the gateway’s own machine, which cannot be suspended.',
        'To stop it, quit Clawdia there.',
      );
    if (deviceId === actor.deviceId)
      throw new ClawdiaError('FORBIDDEN', 'A device cannot suspend itself.', 'Do it from another one.');
    if (device.suspended && !device.suspended.with) return device;
    const atMs = clock.now();
    const browsers = browsersSignedInBy(devices, [device]).filter(
      (one) => one.deviceId !== actor.deviceId && !one.suspended,
    );
    const all = [
      { ...device, suspended: { atMs } },
      ...browsers.map((one) => ({ ...one, suspended: { atMs, with: deviceId } })),
    ];
    await devices.put(tx, ...all);
    await invites.cancelAll(tx, ({ issuer }) => all.some((one) => one.deviceId === issuer.deviceId));
    const open = requests.pendingFor(deviceId);
    if (open) await requests.decide(tx, open, 'rejected');
    for (const one of all) await audit.record(tx, actor, 'device.suspended', subjectOf(one));
    return device;
  });
}

export function unsuspend({ database, devices, audit }: Parts, actor: Actor, id: string): Promise<Device> {
  return database.write(async (tx) => {
    const device = devices.find(id);
    const all = devices
      .members()
      .filter(({ deviceId, suspended }) => suspended && [deviceId, suspended.with].includes(device.deviceId));
    await devices.put(tx, ...all.map((one) => ({ ...one, suspended: undefined })));
    for (const one of all) await audit.record(tx, actor, 'device.unsuspended', subjectOf(one));
    return device;
  });
}
