// What an invite or a sign-in link gives its bearer, and for how long.
import { ClawdiaError } from '../protocol/errors';
import { SECOND, TIMES } from '../protocol/limits';
import { DEFAULT_COLLECTION } from '../protocol/records/vault';
import type { Actor } from '../storage/audit';
import { keyOf } from '../vault/state';
import { type AdmissionParts, requireMayGrant } from './admission';
import type { Offer } from './invites';

/** The terms of a machine's invite. `ttl` is in seconds, and can only shorten its life. */
export function pairingOffer(
  { devices, settings, vault }: Pick<AdmissionParts, 'devices' | 'settings' | 'vault'>,
  actor: Actor,
  { ttl = Infinity, collections, use }: { ttl?: number; collections: string[]; use?: string[] },
  pin: string | undefined,
): Offer {
  const named = [...collections, ...(use ?? [])];
  if (vault.enabled) requireMayGrant(actor, named);
  vault.checkCollections(named);
  const { ownerKey } = settings.current;
  const invite = devices.member(actor.deviceId)?.publicKey ?? ownerKey ?? '';
  return {
    kind: 'pairing',
    scopes: [],
    collections: vault.enabled ? collections.filter((name) => !use?.includes(name)) : [],
    use: vault.enabled ? use : undefined,
    reveals: vault.revealed.filter(({ collection }) => collections.includes(collection)).map(keyOf),
    lifetimeMs: Math.min(ttl * SECOND, TIMES.pairingToken),
    claims: { invite, pin, owner: invite === ownerKey ? undefined : (ownerKey ?? '') },
  };
}

/** The terms of a browser's sign-in link. `collections` are those that an approver may hand out. */
export function signInOffer(
  { vault }: Pick<AdmissionParts, 'vault'>,
  as: 'admin' | 'approver',
  collections?: string[],
): Offer {
  if (as === 'admin' && collections)
    throw new ClawdiaError(
      'USAGE',
      'A browser with every screen may hand out any collection.',
      'Name collections only for a phone.',
    );
  vault.checkCollections(collections ?? []);
  return {
    kind: 'sign-in',
    scopes: as === 'admin' ? ['operator.admin'] : ['operator.read', 'operator.pairing'],
    collections: [],
    mayGrant: as === 'admin' ? undefined : (collections ?? [DEFAULT_COLLECTION]),
    lifetimeMs: TIMES.pairingToken,
  };
}
