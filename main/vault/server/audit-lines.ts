import { halfOf, wholeOf } from '../../protocol/records/halves';
import type { SignedRecord } from '../../protocol/records/vault';
import { subjectOf } from '../../storage/audit';
import { PROTECTION_DOCUMENT } from '../document-names';
import { readDocument } from '../documents';
import type { Operation } from '../format';
import { type Protection, protectionContent } from '../protection';
import type { Member } from './members';

type AuditLine = [action: string, subject: { id: string; name?: string }, detail?: string];

/** Turns a log record's operations into audit entries. */
export function auditLines(
  ops: Operation[],
  deviceOf: (recipient: string) => Member | undefined,
): AuditLine[] {
  const subject = (recipient: string) => {
    const device = deviceOf(recipient);
    return device ? subjectOf(device) : { id: recipient, name: 'recovery key' };
  };
  return ops.flatMap((op): AuditLine[] => {
    if (op.op === 'put')
      return [['vault.set', { id: `${op.collection}/${op.name}`, name: op.name }, `version ${op.version}`]];
    if (op.op === 'remove')
      return [
        [
          'vault.removed',
          { id: `${op.collection}/${op.name}`, name: op.name },
          op.purge ? 'with its history' : '',
        ],
      ];
    if (op.op === 'epoch')
      return [
        [
          op.epoch === 1 ? 'vault.created' : 'vault.rekeyed',
          { id: op.collection, name: op.collection },
          `epoch ${op.epoch}`,
        ],
      ];
    if (op.op === 'revoke') return [['vault.revoked', subject(op.recipient), op.collection]];
    if (op.op === 'grant')
      return deviceOf(op.recipient)
        ? [['vault.granted', subject(op.recipient), op.collection]]
        : [['vault.vouched', subject(op.recipient)]];
    return op.signingKey
      ? [['vault.granted', subject(op.recipient), 'every collection, and the right to sign']]
      : [];
  });
}

/** The audit entries for the names that a commit's documents protect and unprotect. */
export function protectionLines({ stored }: Protection, documents: SignedRecord[]): AuditLine[] {
  const next = documents.map(readDocument).find(({ name }) => name === PROTECTION_DOCUMENT);
  if (!next) return [];
  const [before, after] = [stored.places, protectionContent(next).places];
  const lines = (action: string, these: typeof before, others: typeof before): AuditLine[] => {
    const known = new Set(others.map((place) => place.join('/')));
    // A key that moves to its collection's half has been protected all along.
    const isKnown = (collection: string, name: string) =>
      [collection, halfOf(collection), wholeOf(collection)].some((one) => known.has(`${one}/${name}`));
    return these
      .filter((place) => !isKnown(...place))
      .map((place) => [action, { id: place.join('/'), name: place[1] }]);
  };
  return [...lines('vault.protected', after, before), ...lines('vault.unprotected', before, after)];
}
