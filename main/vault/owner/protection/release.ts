// The way back from protection. It is the only change that takes a name or a value off the protected list.

import { ClawdiaError } from '../../../protocol/errors';
import { wholeOf } from '../../../protocol/records/halves';
import { isHalf } from '../../protection';
import type { VaultState } from '../../state';
import { entryAt, isLive, keyOf, type Place } from '../../state';
import { BINDINGS, isAt } from '../../use';
import type { Change } from '../change';
import { store } from './writes';

async function valuesIn(change: Change, places: Place[]): Promise<string[]> {
  const gate = await change.gate();
  return places.flatMap((place) => {
    const entry = entryAt(change.base, place);
    return (entry && gate?.heldAt({ ...place, seq: entry.current.seq })) || [];
  });
}

/** The other protected secrets whose whole values are in these. They cannot stay protected if these do not. */
export async function sharingWith(change: Change, places: Place[]): Promise<Place[]> {
  const { base } = change;
  const [gate, ids] = [await change.gate(), await valuesIn(change, places)];
  const sharing: Place[] = [];
  for (const other of gate?.protection.places ?? []) {
    const entry = entryAt(base, other);
    if (entry?.removed !== false || places.some(isAt(other))) continue;
    if (!(await valuesIn(change, [other])).some((id) => ids.includes(id))) continue;
    await change.keyring.open(base, other.collection, [{ ...entry.current, name: other.name }], (value) => {
      if (gate && ids.includes(gate.prints.idOf(value))) sharing.push(other);
    });
  }
  return sharing;
}

/** Ends the protection of these secrets' names and present values. */
export async function release(change: Change, places: Place[]): Promise<void> {
  const gate = places.length > 0 && (await change.gate());
  if (!gate) return;
  const others = (await sharingWith(change, places)).map(({ name }) => name).join(', ');
  if (others)
    throw new ClawdiaError(
      'VAULT_PROTECTED',
      `That would also show the value of ${others}, which is protected. Nothing was changed.`,
      'Unprotect them together, or first give that one another value or remove it.',
    );
  for (const id of await valuesIn(change, places)) gate.prints.delete(id);
  for (const place of places) gate.protection.delete(place);
}

/** Where a protected secret is kept once it is plain. */
export function homeAfter(state: VaultState, { collection, name }: Place): Place {
  return { collection: (isHalf(state, collection) && wholeOf(collection)) || collection, name };
}

/** Makes protected secrets plain, and returns where each is now. Their earlier versions stay protected. */
export async function unprotect(change: Change, places: Place[]) {
  const { base } = change;
  const protection = await change.protection();
  for (const place of places) protection.require(base, place);
  await release(change, places);
  // A bound key that no machine reads would count as protected again.
  await change.edits.replaceEntries(BINDINGS, (binding) => places.some(isAt(binding)));
  const homeOf = (place: Place) => homeAfter(base, place);
  const secrets: (Place & { value: Uint8Array })[] = [];
  try {
    for (const place of places) {
      const [home, entry] = [homeOf(place), entryAt(base, place)];
      if (keyOf(home) === keyOf(place) || entry?.removed !== false) continue;
      if (isLive(base, home.collection, home.name))
        throw new ClawdiaError(
          'CONFLICT',
          `"${home.collection}" has another ${home.name}.`,
          'Rename or remove that one first.',
        );
      await change.keyring.open(base, place.collection, [{ ...entry.current, name: place.name }], (value) =>
        secrets.push({ ...home, value: value.slice() }),
      );
      change.remove(place.collection, place.name, false);
    }
    await store(change, secrets);
  } finally {
    for (const { value } of secrets) value.fill(0);
  }
  return places.map(homeOf);
}
