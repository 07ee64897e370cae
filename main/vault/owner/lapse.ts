// A permission counts only while its signer is an owner. These are the ones that a revoke would end, so that the
// person can see them first and sign them again.

import type { Binding } from '../../protocol/records/binding';
import { OFFLINE_DOCUMENT } from '../document-names';
import { entryAt } from '../state';
import { BINDINGS, type EntryKind, GRANTS, isAt, readEntries, stands } from '../use';
import type { Change, User } from './change';

export interface Lapsing {
  bindings: Binding[];
  users: User[];
  offline: [collection: string, ms: number][];
}

/** What the owners or recovery keys with these signing keys have signed, and that counts now. */
export async function signedBy(change: Change, keys: string[]): Promise<Lapsing> {
  const { base, edits, keyring } = change;
  const theirs = async <Entry>(kind: EntryKind<Entry>) =>
    readEntries(kind, await edits.stored(kind.document))
      .filter((one) => keys.includes(one.by) && stands(base, kind, one, keyring.primitives))
      .map(({ entry }) => entry);
  const grants = new Set(
    (await theirs(GRANTS)).map(({ deviceId, collection }) => `${deviceId}/${collection}`),
  );
  const { by = '' } = (await edits.stored(OFFLINE_DOCUMENT)) ?? {};
  return {
    bindings: (await theirs(BINDINGS)).filter((binding) => entryAt(base, binding)),
    users: (await change.users()).filter(({ deviceId, collection }) =>
      grants.has(`${deviceId}/${collection}`),
    ),
    offline: keys.includes(by) ? [...(await edits.offlineTimes())] : [],
  };
}

/** Signs exactly what the person was shown, and none of it that has been changed or taken away since. */
export async function signAgain(change: Change, shown: Lapsing, keys: string[]): Promise<void> {
  const now = await signedBy(change, keys);
  const still = <Item>(items: Item[], present: Item[]) => {
    const texts = new Set(present.map((item) => JSON.stringify(item)));
    return items.filter((item) => texts.has(JSON.stringify(item)));
  };
  const bindings = still(shown.bindings, now.bindings);
  await change.edits.replaceEntries(BINDINGS, (binding) => bindings.some(isAt(binding)), bindings);
  await change.grantUse(still(shown.users, now.users));
  if (now.offline.length > 0) change.edits.replace(OFFLINE_DOCUMENT, still(shown.offline, now.offline));
}
