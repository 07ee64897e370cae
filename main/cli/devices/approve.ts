// Letting a machine in, and choosing the collections that it gets.

import type { Command } from 'commander';
import type { Operator } from '../../client/control/operator';
import { approve as approveRequest, needsWords } from '../../client/owner/requests';
import { describeNamesake } from '../../presentation/cards';
import { describeUse } from '../../presentation/devices';
import { ClawdiaError } from '../../protocol/errors';
import { slugField } from '../../protocol/fields';
import { replaceable, replacedBy } from '../../protocol/pairing/namesake';
import { askedBy, controlAskedBy } from '../../protocol/pairing/rights';
import type { Card } from '../../protocol/records/views';
import { label, shortId, timeLeft } from '../../protocol/text/text';
import { several, typed } from '../terminal/command';
import type { Cli } from '../terminal/context';
import { facts } from '../terminal/output';
import { confirm } from '../terminal/prompts';
import { confirmRevealed } from '../vault/protect';
import { revokeDevice } from './revoke';

export interface GrantOptions {
  vault: boolean;
  collection?: string[];
  use?: string[];
}

export function withGrantOptions(added: Command): Command {
  return added
    .option('--no-vault', 'grant no secrets')
    .option('--collection <name>', 'grant this collection instead of "default" (repeatable)', several)
    .option(...USE_OPTION, several);
}

export const USE_OPTION = [
  '--use <collection>',
  'let it use this collection’s protected keys, and read nothing there (repeatable)',
] as const;

export function chosenUse({ use, collection }: Omit<GrantOptions, 'vault'>): string[] | undefined {
  const both = use?.find((name) => collection?.includes(name));
  if (both)
    throw new ClawdiaError(
      'USAGE',
      `A machine either reads "${label(both)}" or uses it.`,
      'Give --collection or --use for it.',
    );
  return use?.map((name) => typed(slugField, name, 'collection'));
}

export function chosenCollections({ vault, collection }: GrantOptions): string[] | undefined {
  return vault ? collection?.map((name) => typed(slugField, name, 'collection')) : [];
}

/**
 * Warns if collections that were just granted to one machine have a secret name in common. The names come
 * from the vault's log, so a machine with no key to read that gives no warning.
 */
export async function warnOfSharedNames(
  { printer }: Cli,
  operator: Operator,
  collections: string[] = [],
): Promise<void> {
  if (collections.length < 2) return;
  const state = await operator
    .vault()
    .then(({ reader }) => reader.sync())
    .catch(() => undefined);
  const warning = state && (await import('../../vault/variables')).sharedNamesWarning(state, collections);
  if (warning) printer.warn(warning);
}

export function describeCard(card: Card, now: number): string {
  const lines = facts([
    ['From', card.remoteIp],
    ['Check words', card.checkWords],
    ['Code', card.userCode],
    ...askedBy(card).map(({ text, dangerous }, index): [string, string] => [
      index === 0 ? 'Asks to' : '',
      dangerous ? `(!) ${text}` : text,
    ]),
    ['Gets', card.collections?.length ? `the secrets in ${card.collections.join(', ')}` : false],
    ['Uses', card.use?.length ? `the keys in ${card.use.join(', ')}, without reading them` : false],
    ['Note', card.note ?? (card.history === 'revoked' && 'This machine was revoked before.')],
    [
      'Name',
      card.namesake &&
        `${describeNamesake(card, now)}${card.namesake.needed ? '' : ' Approving with --replace revokes that one.'}`,
    ],
    ['Request', `${card.requestId}${card.expiresAtMs ? ` (${timeLeft(card.expiresAtMs, now)} left)` : ''}`],
  ]);
  return `${card.displayName}${card.platform && ` (${card.platform})`}\n${lines.replace(/^/gm, '  ')}`;
}

export async function approve(
  cli: Cli,
  options: GrantOptions & { checkWords?: string; replace?: boolean; yes?: boolean },
  id: string,
): Promise<void> {
  const { printer } = cli;
  const [chosen, use] = [chosenCollections(options), chosenUse(options)];
  const operator = await cli.operator();
  const card = await operator.call('requests.find', { id });
  const old = options.replace ? replacedBy(card) : replaceable(card);
  if (options.replace)
    await confirm(
      `${describeNamesake(card, Date.now())} Revoke that one, and approve this one?`,
      options.yes,
    );
  const control = controlAskedBy(card);
  const unchecked = needsWords(operator, card, options.checkWords);
  const asks = cli.interactive && !options.yes && (unchecked || control.length > 0);
  if (asks) {
    printer.note(
      `${describeCard({ ...card, collections: (chosen ?? card.collections)?.filter((name) => !use?.includes(name)), use: use ?? card.use, expiresAtMs: undefined }, Date.now())}\n`,
    );
    const words = unchecked ? `Does that machine show "${card.checkWords}"` : '';
    const gives = control.length > 0 ? 'give it control of the gateway' : '';
    await confirm(
      words && gives ? `${words}, and do you want to ${gives}?` : `${words || `Do you want to ${gives}`}?`,
      false,
    );
  }
  await confirmRevealed(cli, operator, card.displayName, chosen, options.yes);
  const result = await approveRequest(operator, card, chosen, options.checkWords, use);
  const vault = 'vault' in result ? result.vault : undefined;
  const secrets = vault?.waiting
    ? `none yet: an owner sets up the vault if need be, then runs \`clawdia vault grant ${shortId(card.deviceId)}\``
    : vault?.collections.join(', ');
  printer.result(
    { ...result, deviceId: card.deviceId, control: control.length > 0 },
    `Approved ${card.displayName}.`,
  );
  if (card.checkWords)
    printer.note(
      facts([
        ['Check words', card.checkWords],
        ['Secrets', secrets],
        ['Uses', describeUse(vault)],
      ]),
    );
  const lost = card.returning
    ? (card.collections ?? []).filter((name) => chosen && !chosen.includes(name))
    : [];
  if (lost.length > 0)
    printer.warn(
      `${card.displayName} no longer reads ${lost.join(', ')}, and is not an owner. \`clawdia vault exposed\` lists what it could read.`,
    );
  if (control.length > 0)
    printer.warn(
      `${card.displayName} now has control: ${control.join('; ').toLowerCase()}. \`clawdia devices revoke ${shortId(card.deviceId)}\` takes it back.`,
    );
  if (unchecked && !asks) printer.warn(uncheckedWords(card.checkWords));
  await warnOfSharedNames(cli, operator, [...(vault?.collections ?? []), ...(use ?? [])]);
  if (use) await (await import('../vault/bindings')).warnOfUnusable(cli, operator, use);
  if (old && options.replace) await revokeDevice(cli, { yes: options.yes, confirmed: true }, old);
  else if (old)
    printer.note(
      `${describeNamesake(card, Date.now())} If this one takes its place: clawdia devices revoke ${shortId(old)}`,
    );
}

export function uncheckedWords(words: string | undefined): string {
  return `No check words were compared, so this trusts the gateway to have given that machine’s keys. It should show "${words}". Next time, give --check-words.`;
}
