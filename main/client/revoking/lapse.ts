// What an owner has signed stops counting when it is revoked. This finds that first, and signs it again.

import { messageOf } from '../../protocol/errors';
import { signAgain, signedBy } from '../../vault/owner/lapse';
import { idOf, signers } from '../../vault/state';
import type { Operator } from '../control/operator';
import { namesOf } from '../owner/standings';
import type { Lapsing } from './revoke';

/** Undefined if nothing would lapse with these devices or recovery keys. */
export async function lapsingWith(operator: Operator, ids: string[]): Promise<Lapsing | undefined> {
  if (!operator.control.supports('use')) return undefined;
  const vault = await operator.vault().catch(() => undefined);
  const state = await vault?.reader.sync().catch(() => undefined);
  const keys = state
    ? signers(state).flatMap((one) => (ids.includes(idOf(one)) && one.signingKey) || [])
    : [];
  if (!vault || keys.length === 0) return undefined;
  const { bindings, users, offline } = await vault.look((change) => signedBy(change, keys));
  const staying = users.filter(({ deviceId }) => !ids.includes(deviceId));
  if (bindings.length + staying.length + offline.length === 0) return undefined;
  const nameOf = await namesOf(operator);
  return {
    keys,
    bindings,
    offline,
    users: staying.map((user) => ({ ...user, displayName: nameOf(user.deviceId) })),
    canKeep: !keys.includes(vault.publicKey) && (await vault.isOwner()),
  };
}

/** Returns why it could not be signed again, if so. That never holds up the revoke, which is the urgent part. */
export async function keepLapsing(
  operator: Operator,
  { keys, bindings, offline, users }: Lapsing,
): Promise<string | undefined> {
  const shown = {
    bindings,
    offline,
    users: users.map(({ deviceId, collection }) => ({ deviceId, collection })),
  };
  try {
    await (await operator.vault()).commit((change) => signAgain(change, shown, keys));
    return undefined;
  } catch (error) {
    return messageOf(error);
  }
}
