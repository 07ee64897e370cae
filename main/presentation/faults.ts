import { label } from '../protocol/text/text';

const FIELDS = new Map(
  Object.entries({
    label: 'The name',
    to: 'The address',
    destination: 'The address',
    host: 'The SSH host',
    sshProofHosts: 'An SSH host',
    collections: 'A collection’s name',
    collection: 'A collection’s name',
    sshProofCollections: 'A collection’s name',
    harness: 'The program’s name',
    perHour: 'The cap',
    connectTimeoutSeconds: 'The time to wait',
    prompt: 'The command',
  }),
);

/** Words an error for a screen. A validation error names its field by the label that the form shows. */
export function forPeople({
  message,
  hint,
  details = {},
}: {
  message: string;
  hint?: string;
  details?: Record<string, unknown>;
}) {
  const { field, problem } = details;
  if (typeof field !== 'string' || typeof problem !== 'string') return { message, hint };
  const subject = FIELDS.get(field) ?? (/^(name|address|value)$/.test(field) ? `The ${field}` : 'That');
  if (/^(must|is) /.test(problem)) return { message: label(`${subject} ${problem}.`, 300) };
  const [, size] = /^Too (big|small)/.exec(problem) ?? [];
  return { message: `${subject} ${size ? `is too ${size}` : 'cannot be used'}.`, hint };
}
