// A member's request for vault access, which waits in its record until an owner grants or declines it.
import { ClawdiaError } from '../protocol/errors';
import { DEFAULT_COLLECTION } from '../protocol/records/vault';
import { type Actor, subjectOf } from '../storage/audit';
import type { AdmissionParts } from './admission';

type Parts = Pick<AdmissionParts, 'audit' | 'database' | 'devices' | 'vault'>;

/** Records a browser's age key, and that it asks for the default collection. */
export function offerKey(
  { database, devices, vault, audit }: Parts,
  actor: Actor,
  ageRecipient: string,
): Promise<void> {
  return database.write(async (tx) => {
    const device = devices.find(actor.deviceId ?? '');
    if (vault.recipientOf(device)) {
      throw new ClawdiaError(
        'CONFLICT',
        'This browser is already a recipient, with another key.',
        'Have an owner revoke its vault access first.',
      );
    }
    await devices.put(tx, { ...device, ageRecipient, wanted: [DEFAULT_COLLECTION] });
    await audit.record(tx, actor, 'vault.access-asked', subjectOf(device));
  });
}

/** Drops what a device is waiting for. It keeps whatever an owner has signed. */
export function declineAccess(
  { database, devices, vault, audit }: Parts,
  actor: Actor,
  id: string,
): Promise<void> {
  return database.write(async (tx) => {
    const device = devices.find(id);
    const unsigned = vault.use.wantedBy(device);
    const use = device.use?.filter((name) => !unsigned.includes(name));
    await devices.put(tx, { ...device, wanted: [], use });
    await audit.record(tx, actor, 'vault.access-declined', subjectOf(device));
  });
}
