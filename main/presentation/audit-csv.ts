import type { AuditEntry } from '../protocol/records/views';
import { csvLine } from '../protocol/text/text';

export function auditCsv(entries: AuditEntry[]): string {
  const lines = entries.map(({ at, action, subject, subjectName, actor, via, detail }) => [
    new Date(at).toISOString(),
    action,
    subject,
    subjectName,
    actor,
    via,
    detail,
  ]);
  return [['time', 'action', 'subject', 'name', 'actor', 'via', 'detail'], ...lines].map(csvLine).join('');
}
