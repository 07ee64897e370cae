// Optimistic concurrency checks. A change is retried when another owner commits first, and these guards abort
// the retry if that other change touched the same secret.
import { ClawdiaError } from '../../protocol/errors';
import { entryAt, type Place, type VaultState } from '../state';

function overtaken(name: string): ClawdiaError {
  return new ClawdiaError(
    'CONFLICT',
    `Somebody else changed ${name} meanwhile, so nothing was done.`,
    'Look at it, and do it again if yours should win.',
  );
}

/** Throws unless a secret has the version that the person was shown. One that was not there has version 0. */
export function checkVersion(state: VaultState, place: Place, shown: number | undefined): void {
  const entry = entryAt(state, place);
  if (shown === undefined || shown === entry?.current.version || (shown === 0 && entry?.removed !== false))
    return;
  throw overtaken(place.name);
}

/**
 * Returns a guard that throws if one of these secrets has changed since the baseline. The baseline is `first`,
 * or else the first state that the guard is given.
 */
export function raceGuard(first?: VaultState): (state: VaultState, places: Place[]) => void {
  let baseline = first;
  return (state, places) => {
    baseline ??= state;
    for (const place of places) {
      const [then, now] = [entryAt(baseline, place), entryAt(state, place)];
      if (then?.current.seq !== now?.current.seq || then?.removed !== now?.removed)
        throw overtaken(place.name);
    }
  };
}

/** Both checks for one secret. `seen` is the vault state, or just the version number, that the user was shown. */
export function seenGuard(place: Place, seen?: VaultState | number): (state: VaultState) => void {
  const unchanged = raceGuard(typeof seen === 'number' ? undefined : seen);
  return (state) => {
    if (typeof seen === 'number') checkVersion(state, place, seen);
    unchanged(state, [place]);
  };
}
