// The commands that put values into the vault.

import { type Command, Option } from 'commander';
import { ClawdiaError } from '../protocol/errors';
import { entryNameField, slugField } from '../protocol/fields';
import { LIMITS } from '../protocol/limits';
import { count } from '../protocol/text';
import { DEFAULT_COLLECTION, PROTECTED_COLLECTION } from '../protocol/vault';
import { DIALECTS, type Dialect } from '../vault/owner/dialects';
import { action, type Cli, command, typed } from './command';
import { askUnseenLines, hasTerminal, readInput } from './input';
import { table } from './output';

export interface InCollection {
  collection?: string;
}

export function inCollection(added: Command, usually = '"default"'): Command {
  return added.option('--collection <name>', `the collection (default: ${usually})`);
}

export function collectionOf({ collection = DEFAULT_COLLECTION }: InCollection): string {
  return typed(slugField, collection, 'collection');
}

export async function openVault(cli: Cli) {
  return (await cli.member()).vault();
}

export function vaultWriteCommands(vault: Command): void {
  inCollection(command(vault, 'set <name>', 'Store a secret, read from standard input')).action(action(set));

  inCollection(
    command(vault, 'import <file>', 'Store every value of a .env file, or none; - reads standard input'),
  )
    .option('--encoding <name>', 'for a file that is not UTF-8 or UTF-16, such as windows-1252')
    .addOption(
      new Option(
        '--dialect <name>',
        'whose reading of quotes, escapes and $ to use (default: dotenv)',
      ).choices(DIALECTS),
    )
    .option('--dry-run', 'list what is new, changed and the same, and store nothing')
    .action(action(importFile));

  inCollection(command(vault, 'mv <name> [new-name]', 'Rename a secret, or move it to another collection'))
    .option('--to-collection <name>', 'the collection to move it to')
    .action(action(move));
}

async function set(cli: Cli, options: InCollection, given: string): Promise<void> {
  const { doubtsAbout } = await import('../vault/owner/review');
  const name = typed(entryNameField, given, 'name (the value goes on standard input)');
  const named = options.collection === undefined ? undefined : collectionOf(options);
  const vault = await openVault(cli);
  const collection = named ?? (await vault.usualHomes())(name);
  const lines = hasTerminal() ? await askUnseenLines(`Value of ${name} (not shown): `) : undefined;
  const value = lines ? Buffer.from(lines.join('\n')) : await readInput('-', LIMITS.entryBytes);
  const doubts = doubtsAbout(await vault.reader.sync(), collection, { name, value });
  const changed = (await vault.set(collection, [{ name, value }]).finally(() => value.fill(0))).length > 0;
  const size = lines && lines.length > 1 ? `, which has ${lines.length - (lines.at(-1) ? 0 : 1)} lines` : '';
  cli.printer.result(
    { name, collection, changed },
    changed ? `Stored ${name}${size}.` : `${name} already has that value.`,
  );
  if (!named && collection !== DEFAULT_COLLECTION)
    cli.printer.note((await import('../client/importing')).wentToBound(name, collection));
  for (const doubt of changed ? doubts : []) cli.printer.warn(doubt);
}

async function importFile(
  cli: Cli,
  {
    dryRun,
    encoding,
    dialect,
    ...options
  }: InCollection & { encoding?: string; dialect?: Dialect; dryRun?: boolean },
  path: string,
): Promise<void> {
  const [{ readEnvFile }, { importEnvFile }] = await Promise.all([
    import('../vault/owner/env-file'),
    import('../client/importing'),
  ]);
  const collection = collectionOf(options);
  const bytes = await readInput(path, LIMITS.vaultBatchBytes);
  const file = readEnvFile(bytes, encoding, dialect);
  bytes.fill(0);
  const { warnings, ...names } = await importEnvFile(
    await openVault(cli),
    options.collection && collection,
    file,
    dryRun,
  );
  for (const { line, message } of warnings) cli.printer.warn(`line ${line}: ${message}`);
  if (dryRun) {
    const rows = Object.entries(names).flatMap(([state, all]) => all.map((name) => [name, state]));
    cli.printer.result(
      { collection, dryRun, ...names, warnings },
      table(['NAME', ''], rows, 'The file sets nothing.'),
    );
    return cli.printer.note('Nothing was stored.');
  }
  const same = new Set(names.same);
  const imported = [...file.values.keys()].filter((name) => !same.has(name));
  const unchanged = names.same.length;
  cli.printer.result(
    { collection, imported, unchanged, warnings },
    `Imported ${count(imported.length, 'secret')} into "${collection}".${unchanged > 0 ? ` ${unchanged} already had the same value.` : ''}`,
  );
  const { presetFor } = await import('../broker/presets');
  const known = names.new.filter((name) => presetFor(name));
  if (known.length > 0 && collection !== PROTECTED_COLLECTION)
    cli.printer.note(
      `Machines can use ${known.join(', ')} without ever holding ${known.length === 1 ? 'it' : 'them'}: clawdia vault protect${collection === DEFAULT_COLLECTION ? '' : ` --collection ${collection}`}`,
    );
}

async function move(
  cli: Cli,
  options: InCollection & { toCollection?: string },
  given: string,
  renamed = given,
): Promise<void> {
  const from = { collection: collectionOf(options), name: typed(entryNameField, given, 'name') };
  const to = {
    collection: collectionOf({ collection: options.toCollection ?? from.collection }),
    name: typed(entryNameField, renamed, 'new name'),
  };
  if (from.collection === to.collection && from.name === to.name)
    throw new ClawdiaError('USAGE', 'That is where it is already.', 'Give a new name, or --to-collection.');
  const doubts = await (await openVault(cli)).move(from, to);
  cli.printer.result(
    { from, to },
    `${from.name} is now ${to.name} in "${to.collection}". Its earlier versions stay under the old name.`,
  );
  if (from.collection !== to.collection)
    cli.printer.note(
      `Whoever reads "${from.collection}" may have fetched it already, and can still open the version that stays there. Change it if that matters.`,
    );
  for (const doubt of doubts) cli.printer.warn(doubt);
}
