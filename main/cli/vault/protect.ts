// The commands that keep a key from every machine, and that end that.

import type { Command } from 'commander';
import type { Operator } from '../../client/control/operator';
import {
  describeJoin,
  describeLeft,
  describeProtection,
  describeRevealed,
  LOGIN_WARNING,
  listed,
  type Protecting,
  shortcomings,
} from '../../presentation/protection';
import { ClawdiaError } from '../../protocol/errors';
import { entryNameField } from '../../protocol/fields';
import { wholeOf } from '../../protocol/records/halves';
import { count } from '../../protocol/text/text';
import type { Place } from '../../vault/state';
import { entryAt } from '../../vault/state';
import { isAt } from '../../vault/use';
import { action, command, typed } from '../terminal/command';
import type { Cli } from '../terminal/context';
import { agrees, confirm } from '../terminal/prompts';
import { collectionOf, type InCollection, inCollection } from './collection-option';

export function protectCommands(vault: Command): void {
  inCollection(
    command(
      vault,
      'protect [names...]',
      'Keep API keys from every machine, which then gets placeholders for them',
    ),
  )
    .option(
      '--join',
      'let every machine that has the collection use the keys that its protected half holds already',
    )
    .option('--yes', 'do not ask')
    .action(action(protect));

  inCollection(
    command(
      vault,
      'unprotect <names...>',
      'Make protected keys plain, so that machines with Read get their values',
    ),
  )
    .option('--yes', 'do not ask')
    .action(action(unprotect));
}

async function protect(
  cli: Cli,
  options: InCollection & { join?: boolean; yes?: boolean },
  given: string[],
): Promise<void> {
  const { printer } = cli;
  const protecting = await import('../../client/owner/protect');
  const { isLogin } = await import('../../broker/known-keys');
  const operator = await cli.operator();
  const only = given.length > 0 ? given.map((name) => typed(entryNameField, name, 'name')) : undefined;
  const plan = await protecting.protectable(operator, collectionOf(options), only);
  const { names, already, left, collection, to } = plan;
  if (only && left[0]) throw notProtected(left.map(describeLeft), 'NOT_FOUND', 'Nothing was changed.');
  if (names.length > 0) {
    if (await isBlind(operator)) throw (await import('../../broker/wire/http-heads')).blindGateway();
    printer.note(describeProtection(plan).join('\n'));
    for (const name of names.filter((one) => isLogin(one))) printer.warn(`${name}: ${LOGIN_WARNING}`);
    if (plan.readers.length + plan.withHistory.length + plan.copies.length > 0 || plan.join === 'needed')
      await confirm('Go ahead?', options.yes);
  }
  const join = await answerToJoin(cli, plan, options);
  if (names.length > 0 || join !== undefined) await protecting.protect(operator, plan, join);

  const places = [...names, ...already].map((name) => ({ collection: to, name }));
  const now = await (await import('../../client/owner/standings')).standings(operator, places);
  const safe = now.filter(({ name, isProtected }) => isProtected && names.includes(name));
  const summary = [
    safe.length > 0 && `Protected ${count(safe.length, 'key')}: ${listed(safe.map(({ name }) => name))}.`,
    already.length > 0 &&
      now.every(({ isProtected }) => isProtected) &&
      `Protected already: ${listed(already)}.`,
    join && `Every machine that has "${collection}" can use the keys in "${to}".`,
    now.length + left.length === 0 &&
      `"${collection}" has no key that Clawdia knows. \`clawdia vault bind --to\` says where another is sent.`,
  ];
  printer.result({ ...plan, protected: safe.map(({ name }) => name) }, summary.filter(Boolean).join('\n'));
  if (plan.join === 'offered' && join === undefined)
    printer.note(
      `Only machines with Use of "${to}" can use its keys. --join gives that to all that have "${collection}".`,
    );
  // A provider's key that stays readable is a failure. A login and an unknown key were never going to be taken.
  const isSkipped = ({ why }: (typeof left)[number]) => why === 'redirected' || why === 'taken';
  for (const one of left.filter((other) => !isSkipped(other))) printer.warn(describeLeft(one));
  for (const line of now.filter(({ isProtected, boundTo }) => isProtected && !boundTo).flatMap(shortcomings))
    printer.warn(line);
  const failed = [
    ...left.filter(isSkipped).map(describeLeft),
    ...now.filter(({ isProtected }) => !isProtected).flatMap(shortcomings),
  ];
  if (failed.length > 0) throw notProtected(failed, 'CONFLICT', 'Machines can read that until it is mended.');
}

function notProtected(lines: string[], code: 'NOT_FOUND' | 'CONFLICT', hint: string): ClawdiaError {
  return new ClawdiaError(code, lines.join('\n'), hint);
}

/** A half that was there already is joined only on the person's word, and a refusal is remembered. */
async function answerToJoin(cli: Cli, plan: Protecting, { join, yes }: { join?: boolean; yes?: boolean }) {
  if (!plan.join) return undefined;
  if (plan.join === 'needed' || join) return true;
  if (plan.join === 'declined' || !cli.interactive || yes) return undefined;
  return agrees(`Join "${plan.to}" to "${plan.collection}"? ${describeJoin(plan)}`);
}

async function unprotect(
  cli: Cli,
  options: InCollection & { yes?: boolean },
  given: string[],
): Promise<void> {
  const operator = await cli.operator();
  const vault = await operator.vault();
  const [seen, protection] = [await vault.reader.sync(), await vault.protection()];
  const names = [...new Set(given.map((name) => typed(entryNameField, name, 'name')))];
  const places = names.map((name) => protection.require(seen, { collection: collectionOf(options), name }));
  const { readers, effect } = await (await import('../../client/owner/standings')).whoWouldRead(
    operator,
    seen,
    places,
  );
  if (cli.interactive) await confirm(`${effect} Go ahead?`, options.yes);
  const unprotected = await vault.unprotect(places, seen);
  cli.printer.result(
    { unprotected, readers },
    `${listed(names)} ${names.length === 1 ? 'is' : 'are'} plain, and bound to no address. ${effect}`,
  );
  for (const place of places.filter(
    (one) => entryAt(seen, one)?.earlier.length && !unprotected.some(isAt(one)),
  ))
    cli.printer.note(
      `Its earlier versions stay protected: clawdia vault history ${place.name} --collection ${place.collection}`,
    );
}

export async function isBlind(operator: Operator): Promise<boolean> {
  return (await operator.call('gateway.status', {})).clawdia?.ownerAtHand === false;
}

export async function warnOfBlindGateway({ printer }: Cli, operator: Operator): Promise<void> {
  if (await isBlind(operator))
    printer.warn(
      'This gateway is blind, so it cannot add a key to a request. Use works only where the gateway holds an owner’s key.',
    );
}

/** Says what falls short for these protected secrets, and returns the names of those that no machine can read. */
export async function checkProtected(cli: Cli, operator: Operator, places: Place[]): Promise<string[]> {
  if (places.length === 0) return [];
  const now = await (await import('../../client/owner/standings')).standings(operator, places);
  for (const line of now.flatMap(shortcomings)) cli.printer.warn(line);
  await warnOfBlindGateway(cli, operator);
  return now.filter(({ isProtected }) => isProtected).map(({ name }) => name);
}

/** Naming a protected half gives the keys themselves. A script is told which, and a person is asked first. */
export async function confirmRevealed(
  cli: Cli,
  operator: Operator,
  who: string,
  collections: string[] = [],
  yes?: boolean,
): Promise<void> {
  if (!collections.some(wholeOf) || !operator.control.supports('use')) return;
  const vault = await operator.vault().catch(() => undefined);
  const revealed = vault
    ? (await vault.protection()).revealedBy(await vault.reader.sync())
    : (await operator.call('requests.list', {})).revealed;
  const effect = describeRevealed(who, collections, revealed);
  if (!effect) return;
  if (cli.interactive && !yes) await confirm(`${effect} Go ahead?`, false);
  else cli.printer.warn(effect);
}
