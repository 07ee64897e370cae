// Optimistic concurrency checks. A change is retried when another owner commits first, and these guards abort
// the retry if that other change touched the same secret.
import { ClawdiaError } from '../../protocol/errors';
import type { VaultState } from '../state';

function overtaken(name: string): ClawdiaError {
  return new ClawdiaError(
    'CONFLICT',
    `Somebody else changed ${name} meanwhile, so nothing was done.`,
    'Look at it, and do it again if yours should win.',
  );
}

function entryIn(state: VaultState, collection: string, name: string) {
  return state.collections.get(collection)?.entries.get(name);
}

/** Throws unless each secret has the version that the person was shown. A new one has version 0. */
export function checkVersions(
  state: VaultState,
  collection: string,
  shown: Map<string, number> = new Map(),
): void {
  for (const [name, version] of shown)
    if ((entryIn(state, collection, name)?.current.version ?? 0) !== version) throw overtaken(name);
}

/**
 * Returns a guard that throws if a named secret has changed since the baseline. The baseline is `first`, or
 * else the first state that the guard is given.
 */
export function raceGuard(
  collection: string,
  first?: VaultState,
): (state: VaultState, names: string[]) => void {
  let baseline = first;
  return (state, names) => {
    baseline ??= state;
    for (const name of names) {
      const [then, now] = [entryIn(baseline, collection, name), entryIn(state, collection, name)];
      if (then?.current.seq !== now?.current.seq || then?.removed !== now?.removed) throw overtaken(name);
    }
  };
}

/**
 * Combines `checkVersions` and `raceGuard` for one secret. `seen` is the vault state, or just the version
 * number, that the user was shown.
 */
export function seenGuard(
  collection: string,
  name: string,
  seen?: VaultState | number,
): (state: VaultState) => void {
  const unchanged = raceGuard(collection, typeof seen === 'number' ? undefined : seen);
  return (state) => {
    if (typeof seen === 'number') checkVersions(state, collection, new Map([[name, seen]]));
    unchanged(state, [name]);
  };
}
