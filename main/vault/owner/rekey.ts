// The re-key that a revoke or a restore leaves due. It gives every collection concerned a key that no removed
// reader has held.

import type { Departure } from '../../protocol/records/vault';
import { isHalf } from '../protection';
import { plainReaders } from '../state';
import type { Change, Progress } from './change';
import { settle } from './protection/writes';

/** What a revoke or the restore of a backup has left for an owner to do. */
export interface Due {
  /** The recipients to remove. */
  recipients: string[];
  /** The collections that still have the key of a restored backup. */
  restored: string[];
  /** Former readers that the restored log lacks. */
  forgotten: Departure[];
}

export async function rekeyDue(
  change: Change,
  { recipients, restored, forgotten }: Due,
  onProgress?: Progress,
) {
  await closeHalves(change, recipients);
  await change.revoke(recipients, undefined, onProgress);
  await change.rekey(restored, onProgress);
  if (restored.length > 0 || forgotten.length > 0) change.reconcile(forgotten);
  await settle(change);
}

/** Read of a protected half does not come back with a backup: the machine would get what has been protected since. */
async function closeHalves(change: Change, leaving: string[]): Promise<void> {
  const { base } = change;
  const { unsettled, places } = await change.protection();
  if (!unsettled) return;
  const halves = places.map(({ collection }) => collection).filter((name) => isHalf(base, name));
  for (const half of new Set(halves))
    for (const { recipient } of plainReaders(base, half))
      if (!leaving.includes(recipient)) change.drop(recipient, half);
}
