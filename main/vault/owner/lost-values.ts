// Restoring a backup drops the values stored after it, and people then enter them again. Anyone who could
// read such a value still knows it, so its digest is carried over into the restored vault's ledger.

import { LIMITS } from '../../protocol/limits';
import type { Departure, SignedRecord } from '../../protocol/records/vault';
import { LEDGER_DOCUMENT } from '../document-names';
import { signDocument, type VaultDocument } from '../documents';
import { nodePrimitives } from '../primitives';
import { readerName, type VaultState } from '../state';
import { openLedgerContent, sealForOwners } from './ledger-format';
import type { RecoveryKey } from './recovery-key';

interface Lineage {
  vault: VaultState;
  ledger?: VaultDocument;
}

/**
 * Signs a ledger for the restored vault that includes the lost values. Resolves to undefined if there is
 * nothing to carry over, or if the key cannot open the replaced vault's ledger.
 */
export async function ledgerAfterRestore(
  restored: Lineage,
  replaced: Lineage,
  key: RecoveryKey,
): Promise<SignedRecord | undefined> {
  const [content, lost] = await Promise.all(
    [restored, replaced].map(({ ledger }) => openLedgerContent(ledger, key, nodePrimitives)),
  );
  if (!content || !lost?.rows.length) return undefined;
  const { vault } = replaced;
  const present = [...vault.collections].flatMap(([collection, { readers }]) =>
    [...vault.recipients.values()].flatMap((recipient): Departure[] => {
      const from = readers.get(recipient.recipient);
      return from === undefined
        ? []
        : [{ who: readerName(recipient), collection, from, to: vault.head.seq + 1 }];
    }),
  );
  const kept = new Set(
    content.rows.map(([digest, collection, name, seq]) => `${digest}/${collection}/${name}/${seq}`),
  );
  const rows = lost.rows.filter(
    ([digest, collection, name, seq]) => !kept.has(`${digest}/${collection}/${name}/${seq}`),
  );
  const lineage =
    rows.length > 0 ? [{ rows, readers: [...vault.departures, ...lost.forgotten, ...present] }] : [];
  const lineages = [
    ...new Map([...content.lost, ...lost.lost, ...lineage].map((one) => [JSON.stringify(one), one])).values(),
  ];
  if (lineages.length === content.lost.length) return undefined;
  while (JSON.stringify(lineages).length > LIMITS.lostValueBytes) lineages.shift();
  const sealed = await sealForOwners(restored.vault, { ...content, lost: lineages }, nodePrimitives);
  return signDocument(restored.vault, key, LEDGER_DOCUMENT, restored.ledger, sealed);
}
