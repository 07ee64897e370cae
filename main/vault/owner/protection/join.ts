// Joins a collection to its protected half. From then on, a machine that is given the one may use the other.
import { halfOf } from '../../../protocol/records/halves';
import type { Protection } from '../../protection';
import { plainReaders, type VaultState } from '../../state';
import type { Change } from '../change';

/** A half that holds something already may be meant for fewer machines, so only an owner's word joins that. */
export function joinsUnasked(state: VaultState, { apart }: Protection, collection: string): boolean {
  return !apart.includes(collection) && !state.collections.get(halfOf(collection))?.entries.size;
}

/** The machines that read or use a collection, and have no access to its half. */
export async function lackingHalf(change: Change, collection: string): Promise<string[]> {
  const users = await change.users();
  const having = async (name: string) => [
    ...(await change.withoutCutOff(plainReaders(change.state, name))).flatMap(({ kind, deviceId }) =>
      kind === 'device' && deviceId ? deviceId : [],
    ),
    ...users.filter((user) => user.collection === name).map(({ deviceId }) => deviceId),
  ];
  const served = new Set(await having(halfOf(collection)));
  return [...new Set(await having(collection))].filter((deviceId) => !served.has(deviceId));
}

export async function joinHalf(change: Change, collection: string): Promise<void> {
  const [half, protection] = [halfOf(collection), await change.protection()];
  if (protection.joined.includes(collection)) return;
  await change.create(half);
  protection.joined.push(collection);
  protection.apart = protection.apart.filter((name) => name !== collection);
  const devices = await lackingHalf(change, collection);
  await change.grantUse(devices.map((deviceId) => ({ deviceId, collection: half })));
  // An owner reads both halves, and its offline copy must have both.
  const offlineMs = (await change.edits.offlineTimes()).get(collection);
  if (offlineMs) await change.edits.allowOffline(half, offlineMs);
}
