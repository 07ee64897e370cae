// Who can read each secret, who could, and who can use it, with the names that the gateway has for them.

import type { Standing } from '../../presentation/protection';
import { describeUnprotecting } from '../../presentation/protection';
import { describeBinding } from '../../protocol/records/binding';
import { shortId } from '../../protocol/text/text';
import { homeAfter } from '../../vault/owner/protection/release';
import { Sight } from '../../vault/owner/protection/sight';
import { isLive, keyOf, type Place, plainReaders, type VaultState } from '../../vault/state';
import { BINDINGS } from '../../vault/use';
import type { Operator } from '../control/operator';
import { fetchersAt } from './fetchers';

export async function namesOf(operator: Operator): Promise<(id: string) => string> {
  const { recipients, users } = await operator.call('vault.recipients', {});
  const names = new Map<string | null, string>([
    ...recipients.map((row) => [row.device_id, row.displayName] as const),
    ...users.map((user) => [user.deviceId, user.displayName] as const),
  ]);
  return (id) => (id === 'recovery' ? 'a revoked recovery key' : (names.get(id) ?? shortId(id)));
}

/** For an owner only. With no `places`, it reports every secret that is protected or bound. */
export async function standings(operator: Operator, places?: Place[]): Promise<Standing[]> {
  const vault = await operator.vault();
  return vault.preview(async (change) => {
    const [protection, bindings] = await Promise.all([change.protection(), change.edits.standing(BINDINGS)]);
    const bound = new Map(bindings.map((binding) => [keyOf(binding), binding]));
    const wanted = [
      ...new Map(
        (places ?? [...protection.places, ...bindings]).map((place) => [keyOf(place), place]),
      ).values(),
    ].filter(({ collection, name }) => isLive(change.base, collection, name));
    if (wanted.length === 0) return [];
    const { forgotten } = await operator.control.call('vault.recipients', {});
    const [sight, users, nameOf] = await Promise.all([
      Sight.of(change, forgotten),
      change.users(),
      namesOf(operator),
    ]);
    if (!sight) return [];
    const seen = wanted.map((place) => ({ place, ...sight.of(place) }));
    const fetched = await fetchersAt(operator)(
      seen.flatMap(({ can, could }) => [...can.values(), ...could.values()].flat()),
    );
    return seen.map(({ place: { collection, name }, can, could }): Standing => {
      const key = keyOf({ collection, name });
      const listed = (readers: typeof can) =>
        [...readers].map(([deviceId, under]) => ({
          deviceId,
          displayName: nameOf(deviceId),
          fetched: under.some((one) => fetched.get(deviceId)?.has(one)),
          as: under.includes(key) ? undefined : under[0],
        }));
      const binding = bound.get(key);
      const isMeant = protection.has({ collection, name });
      return {
        collection,
        name,
        isMeant,
        isProtected: isMeant && can.size === 0,
        boundTo: binding && describeBinding(binding),
        readers: listed(can),
        formerReaders: listed(could),
        users: binding
          ? users
              .filter((user) => user.collection === collection)
              .map(({ deviceId }) => ({ deviceId, displayName: nameOf(deviceId) }))
          : [],
      };
    });
  });
}

/** The machines that read these protected secrets once they are plain, and a sentence that says so. */
export async function whoWouldRead(operator: Operator, state: VaultState, places: Place[]) {
  const nameOf = await namesOf(operator);
  const recipients = new Set(
    places.flatMap((place) => plainReaders(state, homeAfter(state, place).collection)),
  );
  const readers = [...recipients].map(({ deviceId = '' }) => ({ deviceId, displayName: nameOf(deviceId) }));
  return {
    readers,
    effect: describeUnprotecting(
      places.map(({ name }) => name),
      readers,
    ),
  };
}
