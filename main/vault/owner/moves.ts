import { ClawdiaError } from '../../protocol/errors';
import type { Keyring } from '../reader/keyring';
import { notIn } from '../reader/reader';
import { isLive, requireCollection, type VaultState } from '../state';
import { BINDINGS, isAt } from '../use';
import type { Change } from './change';
import { doubtsAbout } from './review';

export interface Place {
  collection: string;
  name: string;
}

/**
 * Stores each value in its new place and removes the old entry. A secret's binding moves with it. Returns
 * warnings to show to the user.
 */
export async function moveSecrets(
  change: Change,
  state: VaultState,
  keyring: Keyring,
  moves: { from: Place; to: Place }[],
): Promise<string[]> {
  const doubts: string[] = [];
  const taken = new Set<string>();
  const bound = await change.replaceEntries(BINDINGS, (binding) =>
    moves.some(({ from }) => isAt(from)(binding)),
  );
  for (const { from, to } of moves) {
    const entry = requireCollection(state, from.collection).entries.get(from.name);
    if (!entry || entry.removed) throw notIn(state, from);
    if (isLive(state, to.collection, to.name) || taken.has(`${to.collection}/${to.name}`))
      throw new ClawdiaError(
        'CONFLICT',
        `"${to.collection}" has ${to.name} already.`,
        'Remove that first, or choose another name.',
      );
    taken.add(`${to.collection}/${to.name}`);
    const others = new Map(state.collections);
    if (from.name === to.name) others.delete(from.collection);
    await keyring.open(state, from.collection, [{ ...entry.current, name: from.name }], (value) => {
      doubts.push(...doubtsAbout({ ...state, collections: others }, to.collection, { name: to.name, value }));
      return change.put(to.collection, [{ name: to.name, value }]);
    });
    change.remove(from.collection, from.name, false);
  }
  const following = moves.flatMap(({ from, to }) =>
    bound.filter(isAt(from)).map((binding) => ({ ...binding, collection: to.collection, name: to.name })),
  );
  await change.replaceEntries(BINDINGS, (binding) => moves.some(({ to }) => isAt(to)(binding)), following);
  return doubts;
}
