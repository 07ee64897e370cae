// Signs a machine's access. The owner's client and the gateway both come here, so that every way of joining
// and every later grant makes the same change, in one commit.
import { type Access, type Chosen, planAccess, type Standing } from '../../protocol/records/access';
import { readableBy } from '../state';
import { GRANTS } from '../use';
import type { Change, Newcomer, Progress } from './change';
import { makeReadable } from './protection/writes';

export interface Grant {
  device: Newcomer & { deviceId: string };
  standing: Standing;
  chosen: Chosen;
}

export async function accessHeld(change: Change, { recipient, deviceId }: Grant['device']): Promise<Access> {
  const { state } = change;
  const isOwn = state.recipients.get(recipient)?.deviceId === deviceId;
  const use = (await change.users()).filter((user) => user.deviceId === deviceId);
  return {
    collections: isOwn ? readableBy(state, recipient) : [],
    use: use.map(({ collection }) => collection),
  };
}

/**
 * The first part of `grantAccess`, which gives nothing: it takes away what the machine is to lose, and clears
 * protected keys out of what it is to read.
 */
export async function prepareAccess(
  change: Change,
  { device, standing, chosen }: Grant,
  onProgress?: Progress,
) {
  const [held, protection] = await Promise.all([accessHeld(change, device), change.protection()]);
  const plan = () => planAccess(held, standing, chosen, protection.joined);
  const { collections } = plan();
  if (held.collections.length > 0) await change.narrow(device.recipient, collections, onProgress);
  const gained = collections.filter((name) => !held.collections.includes(name));
  const placed = await makeReadable(change, gained);
  // That may have given a collection its protected half, which is then part of the plan.
  return { held, gained, placed, ...plan() };
}

export async function grantAccess(change: Change, grant: Grant, onProgress?: Progress) {
  const { device, chosen } = grant;
  const { held, placed, collections, ...plan } = await prepareAccess(change, grant, onProgress);
  if (collections.length > 0) change.grant(device, collections);
  // A browser makes no requests, and an owner has the keys themselves.
  const isOwner = change.state.recipients.get(device.recipient)?.signingKey !== undefined;
  const use = device.kind === 'browser' || isOwner ? [] : plan.use;
  await change.edits.replaceEntries(
    GRANTS,
    (one) => one.deviceId === device.deviceId && !use.includes(one.collection),
  );
  const given = use.filter((name) => !held.use.includes(name) || chosen.use?.includes(name));
  await change.grantUse(given.map((collection) => ({ deviceId: device.deviceId, collection })));
  return { held, placed, collections, use };
}
