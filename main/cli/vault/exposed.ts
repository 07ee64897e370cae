import type { Command } from 'commander';
import { ClawdiaError } from '../../protocol/errors';
import { entryNameField, slugField } from '../../protocol/fields';
import { DEFAULT_COLLECTION } from '../../protocol/records/vault';
import { describeExposed } from '../devices/revoke';
import { action, command, typed } from '../terminal/command';
import type { Cli } from '../terminal/context';

export function exposedCommands(vault: Command): void {
  command(
    vault,
    'exposed',
    'List the secrets that a machine could read and no longer may, and that are not changed yet',
  ).action(
    action(async (cli) => {
      const result = await (await cli.operator()).call('vault.exposed', {});
      cli.printer.result({ secrets: result.secrets }, describeExposed(result.secrets));
    }),
  );

  command(vault, 'mark <names...>', 'Take secrets off the list of exposed ones, with no new value')
    .option('--not-secret', 'the entry is no secret, whatever value it has, as with AWS_REGION')
    .option('--changed', 'this value has been changed or voided where it was issued')
    .option('--clear', 'take both marks off again')
    .option('--collection <name>', 'the collection (default: "default")')
    .action(action(mark));
}

async function mark(
  cli: Cli,
  {
    notSecret,
    changed,
    clear,
    ...options
  }: { notSecret?: boolean; changed?: boolean; clear?: boolean; collection?: string },
  given: string[],
): Promise<void> {
  if ([notSecret, changed, clear].filter(Boolean).length !== 1)
    throw new ClawdiaError(
      'USAGE',
      'Say which mark is meant.',
      'Give one of --not-secret, --changed and --clear.',
    );
  const names = given.map((name) => typed(entryNameField, name, 'name'));
  const collection = typed(slugField, options.collection ?? DEFAULT_COLLECTION, 'collection');
  const kind = notSecret ? 'not-secret' : changed ? 'changed' : undefined;
  await (await (await cli.operator()).vault()).mark(collection, names, kind);
  const marked = `Marked ${names.join(', ')} as ${notSecret ? 'not secret' : 'changed at the source'}.`;
  cli.printer.result(
    { collection, names, mark: kind ?? null },
    kind ? marked : `Took the marks off ${names.join(', ')}.`,
  );
}
