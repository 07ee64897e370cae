// The way back from protection. It is the only change that takes a name or a value off the protected list.

import { ClawdiaError } from '../../../protocol/errors';
import { wholeOf } from '../../../protocol/records/halves';
import { isHalf } from '../../protection';
import type { VaultState } from '../../state';
import { entryAt, isLive, keyOf, type Place } from '../../state';
import { BINDINGS, isAt } from '../../use';
import type { Change } from '../change';
import { store } from './writes';

/** Ends the protection of these secrets' names and present values. Returns the other secrets that hold those. */
export async function release(change: Change, places: Place[]): Promise<Place[]> {
  const gate = await change.gate();
  if (!gate) return [];
  const { base } = change;
  const ids = places.flatMap((place) => {
    const entry = entryAt(base, place);
    return entry ? gate.heldAt({ ...place, seq: entry.current.seq }) : [];
  });
  const sharing = gate.protection.places.filter((other) => {
    const entry = entryAt(base, other);
    const holds =
      entry?.removed === false &&
      gate.heldAt({ ...other, seq: entry.current.seq }).some((id) => ids.includes(id));
    return holds && !places.some(isAt(other));
  });
  for (const id of ids) gate.prints.delete(id);
  for (const place of places) gate.protection.delete(place);
  return sharing;
}

/** Where a protected secret is kept once it is plain. */
export function homeAfter(state: VaultState, { collection, name }: Place): Place {
  return { collection: (isHalf(state, collection) && wholeOf(collection)) || collection, name };
}

/** Makes protected secrets plain. Returns where each is now, and the other secrets that share a value with one. */
export async function unprotect(change: Change, places: Place[]) {
  const { base } = change;
  const protection = await change.protection();
  for (const place of places) protection.require(base, place);
  const sharing = await release(change, places);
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
  return { places: places.map(homeOf), sharing };
}
