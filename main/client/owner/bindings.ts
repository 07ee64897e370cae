// An owner's bindings: where each key may be sent.

import { ClawdiaError } from '../../protocol/errors';
import type { Binding } from '../../protocol/records/binding';
import { gatewayTooOld } from '../../protocol/wire/replies';
import { notIn } from '../../vault/reader/reader';
import { isLive, keyOf, plainReaders } from '../../vault/state';
import { BINDINGS, isAt } from '../../vault/use';
import type { Operator } from '../control/operator';
import type { VaultClient } from './secrets';

export function requireBroker({ control }: Pick<Operator, 'control'>): void {
  if (!control.supports('use')) throw gatewayTooOld('let a machine use a key without reading it');
}

async function ownerOf(operator: Operator): Promise<VaultClient> {
  requireBroker(operator);
  return operator.vault();
}

/** Binds a key. One that no machine reads is protected from then on. */
export async function bind(operator: Operator, binding: Binding): Promise<void> {
  await (await ownerOf(operator)).commit(async (change, state) => {
    if (!isLive(state, binding.collection, binding.name)) throw notIn(state, binding);
    await change.edits.replaceEntries(BINDINGS, isAt(binding), [binding]);
    const protection = await change.protection();
    protection.borrowed.delete(keyOf(binding));
    if (plainReaders(state, binding.collection).length === 0) protection.add(binding);
  });
}

export async function unbind(operator: Operator, place: { collection: string; name: string }): Promise<void> {
  await (await ownerOf(operator)).commit(async (change) => {
    (await change.protection()).borrowed.delete(keyOf(place));
    if ((await change.edits.replaceEntries(BINDINGS, isAt(place))).length === 0)
      throw new ClawdiaError(
        'NOT_FOUND',
        `${place.name} is not bound.`,
        '`clawdia vault bindings` lists those that are.',
      );
  });
}
