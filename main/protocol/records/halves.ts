// A collection keeps its protected keys in a second, ordinary collection: its protected half. The log needs no
// new kind of record for that, so every released reader still opens it.
import { DEFAULT_COLLECTION, PROTECTED_COLLECTION } from './vault';

const SUFFIX = '-keys';

export function halfOf(collection: string): string {
  return collection === DEFAULT_COLLECTION ? PROTECTED_COLLECTION : collection + SUFFIX;
}

/** The collection whose protected half would have this name, if there is such a name. */
export function wholeOf(half: string): string | undefined {
  const whole = half === PROTECTED_COLLECTION ? DEFAULT_COLLECTION : half.slice(0, -SUFFIX.length);
  return halfOf(whole) === half ? whole : undefined;
}

/** Leaves out each half that is joined to its collection, since people see the two as one. */
export function withoutHalves(collections: string[], joined: readonly string[]): string[] {
  return collections.filter((name) => !joined.includes(wholeOf(name) ?? ''));
}

/** The name under which people know a collection: for a joined half, that of its whole. */
export function shownAs(collection: string, joined: readonly string[]): string {
  const whole = wholeOf(collection);
  return whole && joined.includes(whole) ? whole : collection;
}
