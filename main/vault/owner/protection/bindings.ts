// Decides where a protected secret may be sent when it is stored. A binding follows its key to the half. A copy
// borrows the binding of its value, and only for as long as it has that value.
import type { Binding } from '../../../protocol/records/binding';
import { entryAt, isLive, keyOf, type Place } from '../../state';
import { BINDINGS } from '../../use';
import type { Change } from '../change';
import { hasMoved, type Incoming, type Step } from './placement';

export type Write = Step & Pick<Incoming, 'value' | 'restores' | 'binding'>;

export async function bindWrites(change: Change, all: Write[]): Promise<void> {
  const [gate, writes] = [await change.gate(), all.filter(({ isProtected }) => isProtected)];
  if (!gate || writes.length === 0) return;
  const { base } = change;
  const { borrowed } = gate.protection;
  const before = new Map((await change.edits.standing(BINDINGS)).map((binding) => [keyOf(binding), binding]));
  const after = new Map(before);
  const written = new Map(writes.map((write) => [keyOf(write), write]));
  const bindAt = (place: Place, binding: Binding) =>
    after.set(keyOf(place), { ...binding, collection: place.collection, name: place.name });
  const valuesAt = (place: Place) => {
    const [write, entry] = [written.get(keyOf(place)), entryAt(base, place)];
    if (write) return [gate.prints.idOf(write.value)];
    return entry ? gate.heldAt({ ...place, seq: entry.current.seq }) : [];
  };
  const lenderTo = (place: Place) =>
    [...after.values()].find(
      (other) =>
        keyOf(other) !== keyOf(place) &&
        !borrowed.has(keyOf(other)) &&
        valuesAt(other).some((id) => valuesAt(place).includes(id)),
    );

  for (const write of writes.filter(hasMoved)) {
    const own = before.get(keyOf(write.named));
    after.delete(keyOf(write.named));
    if (own) bindAt(write, own);
  }
  for (const write of writes) {
    const key = keyOf(write);
    // A key that an owner has unbound stays so.
    const isNew = !after.has(key) && !(write.wasProtected && isLive(base, write.collection, write.name));
    if (!isNew && !borrowed.has(key)) continue;
    // A name that comes back with the value that it had is that key still, wherever an owner has bound it since.
    const isOwn = write.binding && !(write.wasProtected && lenderTo(write));
    if (isOwn && write.binding) bindAt(write, write.binding);
    else if (write.changed) after.delete(key);
    if (isOwn) borrowed.delete(key);
    else borrowed.add(key);
  }
  for (const place of gate.protection.places.filter(
    (one) => borrowed.has(keyOf(one)) && !after.has(keyOf(one)),
  )) {
    const lender = lenderTo(place);
    if (lender && (written.has(keyOf(place)) || written.has(keyOf(lender)))) bindAt(place, lender);
  }
  const added = [...after.values()].filter((binding) => binding !== before.get(keyOf(binding)));
  await change.edits.replaceEntries(
    BINDINGS,
    (binding) => after.get(keyOf(binding)) !== before.get(keyOf(binding)),
    added,
  );
}
