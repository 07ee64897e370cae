import type { Departure } from '../../protocol/records/vault';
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
  await change.revoke(recipients, undefined, onProgress);
  await change.rekey(restored, onProgress);
  if (restored.length > 0 || forgotten.length > 0) change.reconcile(forgotten);
  await settle(change);
}
