// An owner's operations for Use (using a key without reading it): bindings, use grants, and moving keys to a
// collection that machines only use.

import { bindingFor } from '../broker/bind';
import { presetFor } from '../broker/presets';
import type { Binding } from '../protocol/binding';
import { ClawdiaError } from '../protocol/errors';
import { gatewayTooOld } from '../protocol/replies';
import { PROTECTED_COLLECTION } from '../protocol/vault';
import { notIn } from '../vault/reader/reader';
import { isLive, liveVersions, readableBy, requireCollection, type VaultState } from '../vault/state';
import { BINDINGS, isAt } from '../vault/use';
import type { Operator } from './operator';
import type { VaultClient } from './vault';

export function requireBroker({ control }: Pick<Operator, 'control'>): void {
  if (!control.offers('broker.log')) throw gatewayTooOld('let a machine use a key without reading it');
}

async function ownerOf(operator: Operator): Promise<VaultClient> {
  requireBroker(operator);
  return operator.vault();
}

/** Lists the bindings of the secrets that have not been removed. */
export async function listBindings(operator: Operator): Promise<Binding[]> {
  return (await operator.vault()).bindings();
}

export async function bind(operator: Operator, binding: Binding): Promise<void> {
  await (await ownerOf(operator)).commit((change, state) => {
    if (!isLive(state, binding.collection, binding.name)) throw notIn(state, binding);
    return change.replaceEntries(BINDINGS, isAt(binding), [binding]);
  });
}

export async function unbind(operator: Operator, place: { collection: string; name: string }): Promise<void> {
  await (await ownerOf(operator)).commit(async (change) => {
    if ((await change.replaceEntries(BINDINGS, isAt(place))).length === 0)
      throw new ClawdiaError(
        'NOT_FOUND',
        `${place.name} is not bound.`,
        '`clawdia vault bindings` lists those that are.',
      );
  });
}

/**
 * Lets a device use collections. It loses read access to any of them that it could read, and those are
 * returned.
 */
export async function grantUse(
  operator: Operator,
  device: { deviceId: string; kind?: string; ageRecipient?: string },
  collections: string[],
) {
  const { deviceId, ageRecipient } = device;
  if (!ageRecipient || device.kind === 'browser')
    throw new ClawdiaError(
      'CONFLICT',
      'Only a machine that runs Clawdia can use a key.',
      'Pair one with `clawdia join`.',
    );
  let wasRead: string[] = [];
  await (await ownerOf(operator)).commit(async (change, state) => {
    const own = state.recipients.get(ageRecipient);
    const held = own?.deviceId === deviceId ? readableBy(state, ageRecipient) : [];
    wasRead = held.filter((name) => collections.includes(name));
    if (own?.signingKey && wasRead.length > 0)
      throw new ClawdiaError(
        'CONFLICT',
        'That machine is an owner, and reads everything.',
        '`clawdia vault revoke` takes that from it first.',
      );
    if (wasRead.length > 0)
      await change.narrow(
        ageRecipient,
        held.filter((name) => !wasRead.includes(name)),
      );
    await change.grantUse(deviceId, collections);
  });
  return wasRead;
}

/** Takes away a device's Use of one collection or, with none named, of all. */
export async function revokeUse(operator: Operator, deviceId: string, collection?: string): Promise<void> {
  await (await ownerOf(operator)).commit((change) =>
    change.grantUse(deviceId, [], (name) => (collection ?? name) === name),
  );
}

/** The devices that read a collection and are not owners. */
function plainReaders({ recipients, collections }: VaultState, collection: string): string[] {
  return [...(collections.get(collection)?.readers.keys() ?? [])].flatMap((key) => {
    const { deviceId, signingKey } = recipients.get(key) ?? {};
    return deviceId && !signingKey ? deviceId : [];
  });
}

/**
 * Plans `protect`: finds the recognised API keys in a collection, and which of them each of its readers has
 * already fetched.
 */
export async function protectable(operator: Operator, collection: string, only?: string[]) {
  const state = await (await ownerOf(operator)).reader.sync();
  const content = requireCollection(state, collection);
  const known = liveVersions(content, only)
    .map(({ name }) => name)
    .filter(
      (name) =>
        presetFor(name) && collection !== PROTECTED_COLLECTION && !isLive(state, PROTECTED_COLLECTION, name),
    );
  // A key stored beside its own base URL variable may belong to another service, so it must not be bound to
  // the usual provider.
  const redirected = known.flatMap((name) => {
    const variable = presetFor(name)?.url?.variable;
    return variable && isLive(state, collection, variable) ? { name, variable } : [];
  });
  const names = known.filter((name) => !redirected.some((one) => one.name === name));
  const withHistory = names.filter((name) => content.entries.get(name)?.current.version !== 1);
  const [{ fetches }, { recipients }] = await Promise.all([
    operator.call('vault.fetchedBy', { collection, names }),
    operator.call('vault.recipients', {}),
  ]);
  const readers = plainReaders(state, collection).map((deviceId) => ({
    deviceId,
    displayName: recipients.find(({ device_id }) => device_id === deviceId)?.displayName ?? deviceId,
    fetched: fetches.filter((one) => one.deviceId === deviceId).map(({ name }) => name),
    /** True if the device also reads the collection that the keys move to, and so can still read them. */
    keepsReading: plainReaders(state, PROTECTED_COLLECTION).includes(deviceId),
  }));
  // Whoever is given Use of that collection can also use the keys that are there already.
  const alreadyThere = [...(state.collections.get(PROTECTED_COLLECTION)?.entries ?? [])].flatMap(
    ([name, { removed }]) => (removed ? [] : name),
  );
  return { collection, to: PROTECTED_COLLECTION, names, readers, alreadyThere, redirected, withHistory };
}
export type Protectable = Awaited<ReturnType<typeof protectable>>;

/**
 * Binds the recognised keys and moves them to the protected collection. The machines that read them get Use
 * of that collection.
 */
export async function protect(
  operator: Operator,
  { collection, to, names, readers }: Protectable,
): Promise<void> {
  const vault = await ownerOf(operator);
  const { users } = await operator.call('vault.recipients', {});
  await vault.commit(async (change, state) => {
    if (plainReaders(state, to).some((id) => !plainReaders(state, collection).includes(id)))
      throw new ClawdiaError(
        'CONFLICT',
        `A machine reads "${to}" and not "${collection}", so the move would show it these keys.`,
        `Give it Use of "${to}" instead.`,
      );
    const versions = liveVersions(requireCollection(state, collection), names);
    const taken = names.find((name) => isLive(state, to, name) || !versions.some((one) => one.name === name));
    if (taken) throw new ClawdiaError('CONFLICT', `${taken} has changed meanwhile.`, 'Look again.');
    const values = await vault.reader.keyring.open(state, collection, versions, (value, { name }) => ({
      name,
      value: value.slice(),
    }));
    await change.put(to, values).finally(() => values.map(({ value }) => value.fill(0)));
    // A version that stayed behind could be opened by whoever reads that collection, now or later.
    for (const name of names) change.remove(collection, name, true);
    const bound = await change.replaceEntries(
      BINDINGS,
      (one) => one.collection === collection && names.includes(one.name),
    );
    const bindings = names.map((name) => ({
      ...(bound.find((one) => one.name === name) ?? bindingFor(to, name)),
      collection: to,
    }));
    await change.replaceEntries(BINDINGS, (one) => bindings.some(isAt(one)), bindings);
    const machines = plainReaders(state, collection).filter((id) =>
      readers.some(({ deviceId, keepsReading }) => deviceId === id && !keepsReading),
    );
    // Machines that could use one of these keys in the old collection get Use of the new one.
    const using = bound.length > 0 ? await change.usersOf(collection) : [];
    for (const { deviceId } of users) if (using.includes(deviceId)) machines.push(deviceId);
    for (const deviceId of machines) await change.grantUse(deviceId, [to]);
  });
}
