import { subjectOf } from '../../storage/audit';
import type { Operation } from '../format';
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
