// An approval that this machine signs, because the gateway holds no owner's key or cannot be left to do it.

import type { ParamsOf } from '../../protocol/methods/table';
import {
  type Access,
  type Chosen,
  NO_ACCESS,
  planAccess,
  usualAccess,
  usualAmong,
} from '../../protocol/records/access';
import type { Card } from '../../protocol/records/views';
import { unlessEmpty } from '../../protocol/text/groups';
import { accessHeld, type Grant, grantAccess, prepareAccess } from '../../vault/owner/grants';
import { makeReadable } from '../../vault/owner/protection/writes';
import type { Control } from '../control/control';
import type { VaultClient } from './secrets';

const deviceOn = ({ deviceId, ageRecipient = '' }: Card): Grant['device'] => ({
  kind: 'device',
  deviceId,
  recipient: ageRecipient,
});

export async function approveAndSign(
  control: Control,
  vault: VaultClient,
  card: Card,
  chosen: Chosen & Access,
  params: ParamsOf<'device.pair.approve'>,
) {
  const grant: Grant = { device: deviceOn(card), standing: card.returning ? 'returning' : 'member', chosen };
  // A re-key may be too large to travel with the approval, and gives nothing, so it goes first.
  const plan = await vault.commit((change) => prepareAccess(change, grant));
  const approval = { ...params, use: control.supports('use') ? unlessEmpty(plan.use) : undefined };
  const build = (change: Parameters<typeof grantAccess>[0]) => grantAccess(change, grant);
  // A released gateway ignores the commit of an approval that grants nothing to read.
  const isTogether =
    control.supports('protection') || (plan.gained.length > 0 && chosen.collections.length > 0);
  const result = isTogether
    ? await vault.signed(build, (commit) => control.call('device.pair.approve', { ...approval, commit }))
    : await control.call('device.pair.approve', approval);
  if (!isTogether) await vault.commit(build);
  return { ...result, vault: { collections: plan.collections, use: unlessEmpty(plan.use), waiting: false } };
}

/**
 * For each card, the access to offer in place of the gateway's choice. A newcomer is offered `default` at most,
 * and a returning member what owners have signed for it.
 */
export function usualBySignature(
  vault: VaultClient,
  cards: Card[],
): Promise<Pick<Card, 'collections' | 'use'>[]> {
  return vault.preview(async (change) => {
    const { joined } = await change.protection();
    return Promise.all(
      cards.map(async (card) => {
        const offered = card.collections && usualAmong(card.collections).collections;
        if (!card.returning) return { collections: offered, use: undefined };
        const { collections, use } = usualAccess(
          await accessHeld(change, deviceOn(card)),
          'returning',
          joined,
        );
        return {
          collections: collections.length + use.length > 0 ? collections : offered,
          use: unlessEmpty(use),
        };
      }),
    );
  });
}

/** A released gateway gives exactly what an invite names, so protected keys are cleared and halves are named here. */
export async function withHalves(vault: VaultClient | undefined, offer: ParamsOf<'invites.create'>) {
  if (!vault || !(await vault.isOwner().catch(() => false))) return offer;
  const { collections, use } = await vault.commit(async (change) => {
    const plan = async () => planAccess(NO_ACCESS, 'new', offer, (await change.protection()).joined);
    await makeReadable(change, (await plan()).collections);
    return plan();
  });
  return { ...offer, collections, use: unlessEmpty(use) };
}
