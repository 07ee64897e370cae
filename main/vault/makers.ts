import type { Addition } from '../protocol/methods/devices';
import { addTo } from '../protocol/text/groups';
import { shortId } from '../protocol/text/text';
import { idOf, isOwner, type Recipient, type VaultState } from './state';

/** A device or a recovery key, with its makers: the ids of those who admitted it. */
export interface Made {
  id: string;
  makers: readonly string[];
}

/** Lists every present and revoked recipient, with its makers according to the signed log. */
export function madeInLog({ recipients, revoked }: VaultState): Made[] {
  return [...recipients.values(), ...revoked].map((recipient) => ({
    id: idOf(recipient),
    makers: recipient.makers,
  }));
}

/**
 * Returns the ids of everything that `roots` admitted, directly or transitively. The search neither includes
 * nor passes through the ids in `spared`.
 */
export function descendants(all: Made[], roots: string[], spared: (string | undefined)[] = []): Set<string> {
  const madeBy = new Map<string, string[]>();
  for (const { id, makers } of all) for (const maker of makers) addTo(madeBy, maker, id);
  // A Set's iterator also visits what is added while it runs.
  const found = new Set(roots);
  for (const maker of found)
    for (const id of madeBy.get(maker) ?? []) if (!spared.includes(id)) found.add(id);
  for (const root of roots) found.delete(root);
  return found;
}

export function recipientAsAddition(recipient: Recipient): Addition {
  const { kind, addedAt } = recipient;
  return {
    id: idOf(recipient),
    kind: kind === 'device' ? 'machine' : kind,
    displayName: kind === 'recovery' ? 'Recovery key' : shortId(idOf(recipient)),
    owner: isOwner(recipient),
    addedAtMs: addedAt,
  };
}
