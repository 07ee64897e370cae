import { ClawdiaError } from '../../protocol/errors';
import { wholeOf } from '../../protocol/records/halves';
import type { Protection } from '../protection';
import { isHalf } from '../protection';
import { notIn } from '../reader/reader';
import type { VaultState } from '../state';
import { isLive, keyOf, type Place, requireCollection } from '../state';
import { BINDINGS, isAt } from '../use';
import type { Change } from './change';
import type { Incoming } from './protection/placement';
import { release } from './protection/release';
import { store } from './protection/writes';
import { doubtsAbout } from './review';

export interface Move {
  from: Place;
  to: Place;
  /** The person named the protected half, and a plain collection to take the key to. It is then unprotected. */
  leavesProtection?: boolean;
}

/**
 * Stores each value in its new place and removes the old entry. A secret's binding and its protection go with
 * it, and the old name stays protected. `doubts` are warnings to show to the user.
 */
export async function moveSecrets(change: Change, moves: Move[]) {
  const { base, edits } = change;
  const protection = await change.protection();
  const doubts: string[] = [];
  const taken = new Set<string>();
  const secrets: Incoming[] = [];
  const bound = await edits.replaceEntries(BINDINGS, (binding) =>
    moves.some(({ from }) => isAt(from)(binding)),
  );
  await edits.replaceEntries(BINDINGS, (binding) => moves.some(({ to }) => isAt(to)(binding)));
  await release(
    change,
    moves.flatMap(({ from, leavesProtection }) => (leavesProtection ? from : [])),
  );
  try {
    for (const move of moves) {
      const { from } = move;
      const entry = requireCollection(base, from.collection).entries.get(from.name);
      if (!entry || entry.removed) throw notIn(base, from);
      const isProtected = protection.has(from);
      const stays = isProtected && [from.collection, wholeOf(from.collection)].includes(move.to.collection);
      const to = stays ? { ...move.to, collection: from.collection } : move.to;
      const occupied = [move.to, to, protection.homeOf(base, to) ?? to].some(({ collection, name }) =>
        isLive(base, collection, name),
      );
      if (occupied || taken.has(keyOf(to)))
        throw new ClawdiaError(
          'CONFLICT',
          `"${move.to.collection}" has ${to.name} already.`,
          'Remove that first, or choose another name.',
        );
      taken.add(keyOf(to));
      if (stays) protection.add(to);
      await change.keyring.open(base, from.collection, [{ ...entry.current, name: from.name }], (value) =>
        secrets.push({ ...to, value: value.slice(), protect: isProtected && !stays }),
      );
      change.remove(from.collection, from.name, false);
    }
    const stored = await store(change, secrets);
    const following = stored.given.flatMap((step, index) => {
      const { collection, name } = step;
      const { from = step } = moves[index] ?? {};
      const value = secrets[index]?.value ?? new Uint8Array();
      doubts.push(
        ...doubtsAbout(base, collection, { name, value }, from.name === name ? from.collection : undefined),
      );
      return bound.filter(isAt(from)).map((binding) => ({ ...binding, collection, name }));
    });
    for (const [index, step] of stored.given.entries())
      if (!protection.borrowed.has(keyOf(moves[index]?.from ?? step)))
        protection.borrowed.delete(keyOf(step));
    await edits.replaceEntries(BINDINGS, (binding) => following.some(isAt(binding)), following);
    return { ...stored, doubts };
  } finally {
    for (const { value } of secrets) value.fill(0);
  }
}

/** Naming a key by its half, and a plain collection as its new place, is the released way to end its protection. */
export function endsProtection(state: VaultState, protection: Protection, named: Place, to: Place): boolean {
  return protection.has(named) && isHalf(state, named.collection) && !isHalf(state, to.collection);
}
