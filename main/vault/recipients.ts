import type { RecipientRow } from '../protocol/methods/vault';
import { shortId } from '../protocol/text/text';
import { isOwner, type Recipient, readableBy, type VaultState } from './state';

/** The details of a recipient that come from the gateway and not from the signed log. */
export type RecipientLabels = Partial<Pick<RecipientRow, 'displayName' | 'lastUsedAtMs' | 'added_by'>>;

/** Lists every present and revoked recipient. Their identities and access come from the signed log. */
export function recipientRows(
  state: VaultState,
  labelsOf: (recipient: Recipient) => RecipientLabels,
  nameOf: (id: string) => string | undefined,
): RecipientRow[] {
  return [...state.recipients.values(), ...state.revoked].map((row) => {
    const { displayName, lastUsedAtMs = null, added_by: admittedBy } = labelsOf(row);
    const signedBy = row.makers.at(-1);
    // The gateway's own key signs the grants for every approval made there, so the log cannot name the
    // approver. For a plain reader, the gateway's record of who admitted it is preferred.
    const maker = (row.signingKey ? signedBy : (admittedBy ?? signedBy)) ?? null;
    return {
      kind: row.kind,
      pubkey: row.recipient,
      device_id: row.deviceId ?? null,
      revoked_at: row.revokedAt === undefined ? null : new Date(row.revokedAt).toISOString(),
      displayName: row.deviceId ? (displayName ?? shortId(row.deviceId)) : 'Recovery key',
      owner: isOwner(row),
      collections: row.revokedAt === undefined ? readableBy(state, row.recipient) : [],
      lastUsedAtMs,
      added_at: new Date(row.addedAt).toISOString(),
      added_by: maker,
      addedByName: maker
        ? maker.startsWith('age1')
          ? 'a recovery key'
          : (nameOf(maker) ?? shortId(maker))
        : undefined,
      vouched: row.kind === 'recovery' ? row.vouched === true : undefined,
    };
  });
}
