import { isDangerous } from '../records/surface';
import type { Card } from '../records/views';

export interface Right {
  text: string;
  dangerous: boolean;
}

const SCOPE_WORDS: Record<string, Right> = {
  'operator.admin': { text: 'Full control of this gateway', dangerous: true },
  'operator.pairing': { text: 'Approve and revoke other machines', dangerous: true },
  'operator.write': { text: 'Run work on your machines', dangerous: true },
  'operator.approvals': { text: 'Answer approval prompts', dangerous: true },
  'operator.read': { text: 'See your machines', dangerous: false },
};

/**
 * Describes the rights that a request asks for, dangerous ones first. If a surface was approved before, only
 * its additions are listed.
 */
export function askedBy(card: Card): Right[] {
  const { caps, commands, permissions = {} } = card.added ?? card.surface;
  const listed = (lead: string, names: string[], dangerous = false): Right[] =>
    names.length > 0 ? [{ text: `${lead}: ${names.join(', ')}`, dangerous }] : [];
  const joins = card.kind === 'device' && card.roles.includes('node');
  const rights = [
    ...card.scopes.map(describeScope),
    ...(joins ? [{ text: 'Join as one of your machines', dangerous: false }] : []),
    ...listed('Let operators run programs or reach files on it', commands.filter(isDangerous), true),
    ...listed(
      'Accept commands',
      commands.filter((command) => !isDangerous(command)),
    ),
    ...(caps.includes('sessions') ? [{ text: 'Take work that its own user allows', dangerous: false }] : []),
    ...listed(
      'Offer',
      caps.filter((cap) => cap !== 'sessions'),
    ),
    ...listed(
      'Use its own',
      Object.keys(permissions).filter((name) => permissions[name]),
    ),
  ];
  if (rights.length === 0) return [{ text: 'Be listed, with no other rights', dangerous: false }];
  return rights.sort((a, b) => Number(b.dangerous) - Number(a.dangerous));
}

/** The powers over the gateway and its other machines that approving a card would give. */
export function controlAskedBy({ scopes }: Pick<Card, 'scopes'>): string[] {
  return scopes.map(describeScope).flatMap(({ text, dangerous }) => (dangerous ? [text] : []));
}

export function describeScope(scope: string): Right {
  return (Object.hasOwn(SCOPE_WORDS, scope) && SCOPE_WORDS[scope]) || { text: scope, dangerous: true };
}
