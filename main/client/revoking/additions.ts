// Works out which devices, owners and recovery keys a device added, for the person who is revoking it.
import type { Addition } from '../../protocol/methods/devices';
import type { RecipientRow } from '../../protocol/methods/vault';
import { descendants, madeInLog, recipientAsAddition } from '../../vault/makers';
import { idOf, type VaultState } from '../../vault/state';

/** `kept`, if set, is the reason why revoking all of a device's additions spares this one. */
export type Added = Addition & { kept?: string };

/**
 * Checks the gateway's list of additions against the signed log. A recipient that the gateway left out is
 * added, and an owner or a recovery key is never removed on the gateway's word alone.
 */
export function heldToLog(told: Addition[], state: VaultState, makerId: string, selfId?: string): Added[] {
  const signed = descendants(madeInLog(state), [makerId], [selfId]);
  const labels = new Map(told.map((addition) => [addition.id, addition]));
  const added = new Map<string, Added>(
    told.filter(({ id, kind }) => id !== selfId && kind !== 'recovery').map((device) => [device.id, device]),
  );
  for (const recipient of state.recipients.values()) {
    const id = idOf(recipient);
    if (!signed.has(id) && !added.has(id)) continue;
    const logged = recipientAsAddition(recipient);
    const kept = recipient.signingKey && !signed.has(id) ? 'another owner made it an owner' : undefined;
    added.set(id, { ...logged, displayName: labels.get(id)?.displayName ?? logged.displayName, kept });
  }
  return [...added.values()];
}

/**
 * The vault needs an owner and a recovery key. If every owner, or every recovery key, would be revoked, this
 * marks the oldest as kept.
 */
export function sparingTheLast(added: Added[], recipients: RecipientRow[]): Added[] {
  const going = new Set(added.filter(({ kept }) => !kept).map(({ id }) => id));
  const reasons = new Map<string, string>();
  const spare = (matches: (row: RecipientRow) => boolean, reason: string) => {
    const ids = recipients
      .filter((row) => !row.revoked_at && matches(row))
      .map((row) => row.device_id ?? row.pubkey);
    if (ids[0] && ids.every((id) => going.has(id))) reasons.set(ids[0], reason);
  };
  spare(({ owner }) => owner, 'it is the last owner');
  spare(({ kind }) => kind === 'recovery', 'it is the last recovery key');
  return added.map((addition) => ({ ...addition, kept: addition.kept ?? reasons.get(addition.id) }));
}

export function describeAddition({ kind, displayName, owner }: Addition): string {
  if (kind === 'recovery') return 'a recovery key';
  return `${displayName}${owner ? ', an owner' : kind === 'browser' ? ', a browser' : ''}`;
}
