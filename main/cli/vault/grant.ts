import type { Command } from 'commander';
import { applyGrant, planGrant } from '../../client/owner/grant';
import { ClawdiaError } from '../../protocol/errors';
import { DEFAULT_COLLECTION } from '../../protocol/records/vault';
import { unlessEmpty } from '../../protocol/text/groups';
import { readableBy } from '../../vault/state';
import {
  chosenCollections,
  chosenUse,
  type GrantOptions,
  USE_OPTION,
  uncheckedWords,
  warnOfSharedNames,
} from '../devices/approve';
import { action, command, several } from '../terminal/command';
import type { Cli } from '../terminal/context';
import { confirm } from '../terminal/prompts';
import { confirmRevealed } from './protect';

export function grantCommand(vault: Command): void {
  command(vault, 'grant <device>', 'Let a paired device read collections, or use their keys')
    .option(
      '--collection <name>',
      'a collection to read (repeatable). With none, it is "default" or, at your own gateway, those that the device is waiting for',
      several,
    )
    .option(...USE_OPTION, several)
    .option('--no-vault', 'grant nothing to read, as --use alone does')
    .option('--owner', 'make it an owner: it reads everything, and can change the vault')
    .option('--check-words <words>', 'grant only if these are its check words')
    .action(action(grant));
}

async function grant(
  cli: Cli,
  options: GrantOptions & { owner?: boolean; checkWords?: string },
  id: string,
): Promise<void> {
  const operator = await cli.operator();
  const plan = await planGrant(operator, id, {
    ...options,
    collections: chosenCollections(options),
    use: chosenUse(options),
  });
  const { device, checkWords, collections: asked, use, unchecked } = plan;
  if ((use.length > 0 && options.owner) || (use.length === 0 && !options.vault))
    throw new ClawdiaError(
      'USAGE',
      options.owner ? 'An owner reads everything.' : 'That would grant nothing.',
      options.owner ? 'Give --owner or --use.' : 'Add --use.',
    );
  const { deviceId, displayName } = device;
  if (unchecked && cli.interactive)
    await confirm(`Does \`clawdia identity\` show "${checkWords}" on ${displayName}?`, false);
  if (!options.owner) await confirmRevealed(cli, operator, displayName, asked);
  const given = await applyGrant(
    operator,
    plan,
    cli.interactive ? (claim) => confirm(`${claim} Grant that?`, false) : undefined,
  );
  const collections = (asked ?? [DEFAULT_COLLECTION]).filter(
    (name) => given?.collections.includes(name) ?? true,
  );
  const uses = collections.length + use.length > 0 ? use : [DEFAULT_COLLECTION];
  const can = [
    collections.length > 0 && `read ${collections.join(', ')}`,
    uses.length > 0 && `use ${uses.join(', ')}`,
  ];
  cli.printer.result(
    { deviceId, collections, use: unlessEmpty(uses), owner: options.owner === true, checkWords },
    options.owner
      ? `${displayName} is now an owner.`
      : `${displayName} can ${can.filter(Boolean).join(', and ')}.`,
  );
  if (uses !== use)
    cli.printer.note(
      'It had Use, which stays. To let it read the plain secrets too, add --collection default.',
    );
  const wasRead = given?.held.collections.filter((name) => !given.collections.includes(name)) ?? [];
  if (wasRead.length > 0)
    cli.printer.warn(
      `${displayName} no longer reads ${wasRead.join(', ')}. \`clawdia vault exposed\` lists what it could read until now.`,
    );
  if (given?.placed)
    for (const note of (await import('../../client/owner/import')).sideEffects(given.placed))
      cli.printer.warn(note);
  if (use.length > 0) await (await import('./bindings')).warnOfUnusable(cli, operator, use);
  if (unchecked && !cli.interactive) cli.printer.warn(uncheckedWords(checkWords));
  await warnOfSharedNames(
    cli,
    operator,
    readableBy(await (await operator.vault()).reader.sync(), device.ageRecipient),
  );
  if (options.owner && !device.scopes.includes('operator.admin'))
    cli.printer.note('To make changes, it also needs `clawdia join ADDRESS --operator`.');
}
