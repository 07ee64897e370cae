// Stores secrets where `placement.ts` says. Every write to the vault comes through here.

import { ClawdiaError } from '../../../protocol/errors';
import { halfOf } from '../../../protocol/records/halves';
import { addTo } from '../../../protocol/text/groups';
import { isHalf } from '../../protection';
import { entryAt } from '../../state';
import type { Change } from '../change';
import { bindWrites, type Write } from './bindings';
import { joinHalf, joinsUnasked } from './join';
import { hasMoved, type Incoming, type Placement, place } from './placement';

export interface Stored extends Placement {
  /** The collections whose half has taken a key and is not joined to them, so that their machines cannot use it. */
  unjoined: string[];
}

/** Says what `store` would do, and encrypts nothing. */
export async function planStore(
  change: Change,
  secrets: Incoming[],
  opening?: string[],
): Promise<Stored & { joins: string[] }> {
  for (const { collection } of secrets) await change.create(collection);
  const placement = await place(change, secrets, opening);
  const protection = await change.protection();
  const arriving = [...placement.given, ...placement.others].filter(
    (step) => hasMoved(step) && (!step.wasProtected || !entryAt(change.state, step)),
  );
  const apart = [...new Set(arriving.map(({ named }) => named.collection))].filter(
    (collection) => !protection.joined.includes(collection),
  );
  const joins = apart.filter((collection) => joinsUnasked(change.state, protection, collection));
  return { ...placement, joins, unjoined: apart.filter((collection) => !joins.includes(collection)) };
}

export async function store(change: Change, secrets: Incoming[], opening?: string[]): Promise<Stored> {
  const { joins, ...plan } = await planStore(change, secrets, opening);
  const { base, state } = change;
  const writes: Write[] = secrets.flatMap(({ value, restores, binding }, index) => {
    const step = plan.given[index];
    if (!step) return [];
    const isRestored = restores !== undefined && !hasMoved(step) && !step.clears;
    return { ...step, value, binding, ...(isRestored && { restores, changed: true }) };
  });
  const removed = plan.others.filter(({ named }) => entryAt(state, named)?.removed);
  const copies: Write[] = [];
  try {
    for (const step of plan.others) {
      const { current } = entryAt(base, step.named) ?? {};
      if (!current || (step.clears && removed.includes(step))) continue;
      await change.keyring.open(base, step.named.collection, [{ ...current, name: step.name }], (value) =>
        copies.push({ ...step, value: value.slice() }),
      );
    }
    const leaving = [...plan.given, ...plan.others].filter(
      (step) => (hasMoved(step) || step.clears) && entryAt(state, step.named),
    );
    for (const { named } of leaving) change.remove(named.collection, named.name, true);
    // A later reader is given the collection's key, which must not open a copy of what has been deleted.
    await change.rekey(leaving.map(({ named }) => named.collection));
    await bindWrites(change, [...writes, ...copies]);
    const byCollection = new Map<string, Write[]>();
    for (const write of [...writes, ...copies])
      if (write.changed || write.clears) addTo(byCollection, write.collection, write);
    for (const [collection, values] of byCollection) await change.put(collection, values);
    for (const step of removed) if (step.changed) change.remove(step.collection, step.name, false);
    for (const collection of joins) await joinHalf(change, collection);
    return plan;
  } finally {
    for (const { value } of copies) value.fill(0);
  }
}

/** Clears every protected key, and every copy of one, out of collections that a machine is about to read. */
export async function makeReadable(change: Change, collections: string[]): Promise<Stored | undefined> {
  const wholes = collections.filter((name) => !isHalf(change.state, name));
  if (wholes.length === 0 || (await change.protection()).isEmpty) return undefined;
  const stored = await store(change, [], wholes);
  const [unjoined] = stored.unjoined;
  if (!unjoined) return stored;
  const names = stored.others
    .filter((step) => hasMoved(step) && step.named.collection === unjoined)
    .map(({ name }) => name);
  throw new ClawdiaError(
    'VAULT_PROTECTED',
    `"${unjoined}" holds ${names.join(', ')}, which is protected, so no machine can be given Read of it yet.`,
    `\`clawdia vault protect --collection ${unjoined} --join\` moves that to "${halfOf(unjoined)}". Or give Use instead.`,
  );
}

/** After the restore of a backup, puts out of reach again what has been protected since that was made. */
export async function settle(change: Change): Promise<void> {
  const protection = await change.protection();
  if (!protection.unsettled) return;
  const { state } = change;
  await store(
    change,
    [],
    [...state.collections.keys()].filter((name) => !isHalf(state, name)),
  );
  protection.unsettled = false;
}
