// The commands that put values into the vault.

import { type Command, Option } from 'commander';
import { listed } from '../../presentation/protection';
import { ClawdiaError } from '../../protocol/errors';
import { entryNameField } from '../../protocol/fields';
import { LIMITS } from '../../protocol/limits';
import { shownAs } from '../../protocol/records/halves';
import { DEFAULT_COLLECTION, PROTECTED_COLLECTION } from '../../protocol/records/vault';
import { unlessEmpty } from '../../protocol/text/groups';
import { count } from '../../protocol/text/text';
import { DIALECTS, type Dialect } from '../../vault/env-files/dialects';
import { isAt } from '../../vault/use';
import { action, command, typed } from '../terminal/command';
import type { Cli } from '../terminal/context';
import { table } from '../terminal/output';
import { agrees, askUnseenLines, confirm, hasTerminal, readInput } from '../terminal/prompts';
import { collectionOf, type InCollection, inCollection } from './collection-option';
import { checkProtected, isBlind } from './protect';

export async function openVault(cli: Cli) {
  return (await cli.member()).vault();
}

export function vaultWriteCommands(vault: Command): void {
  inCollection(command(vault, 'set <name>', 'Store a secret, read from standard input'))
    .option('--protect', 'keep it from every machine, which gets a placeholder for it')
    .action(action(set));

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
    .option('--protect', 'keep the API keys that Clawdia knows from every machine')
    .option('--dry-run', 'list what is new, changed and the same, and store nothing')
    .action(action(importFile));

  inCollection(command(vault, 'mv <name> [new-name]', 'Rename a secret, or move it to another collection'))
    .option('--to-collection <name>', 'the collection to move it to')
    .action(action(move));
}

const importing = () => import('../../client/owner/import');

async function set(cli: Cli, options: InCollection & { protect?: boolean }, given: string): Promise<void> {
  const { printer } = cli;
  const name = typed(entryNameField, given, 'name (the value goes on standard input)');
  const collection = options.collection === undefined ? undefined : collectionOf(options);
  const operator = await cli.member();
  const vault = await operator.vault();
  const lines = hasTerminal() ? await askUnseenLines(`Value of ${name} (not shown): `) : undefined;
  const value = lines ? Buffer.from(lines.join('\n')) : await readInput('-', LIMITS.entryBytes);
  const { results, notes, protectedPlaces } = await (await importing())
    .storeSecrets(vault, [{ name, value }], { collection, protect: options.protect ? 'all' : undefined })
    .finally(() => value.fill(0));
  const isProtected = (await checkProtected(cli, operator, protectedPlaces)).includes(name);
  const size = lines && lines.length > 1 ? `, which has ${lines.length - (lines.at(-1) ? 0 : 1)} lines` : '';
  for (const { collection: stored, changed, warnings, isProtectable, isNew } of results) {
    printer.result(
      { name, collection: stored, changed, protected: isProtected || undefined },
      `${changed ? `Stored ${name}${size}.` : `${name} already has that value.`}${isProtected ? ' It is protected.' : ''}`,
    );
    for (const warning of [...warnings, ...notes]) printer.warn(warning);
    if (isProtectable && isNew) printer.note(protectHint([name], stored));
  }
}

function protectHint(names: string[], collection: string): string {
  const flag = collection === DEFAULT_COLLECTION ? '' : ` --collection ${collection}`;
  return `Machines with Read can read ${listed(names)}. To give them a placeholder instead: clawdia vault protect${flag}\nWith --protect, a key is never readable at all.`;
}

async function importFile(
  cli: Cli,
  {
    dryRun,
    encoding,
    dialect,
    ...options
  }: InCollection & { encoding?: string; dialect?: Dialect; dryRun?: boolean; protect?: boolean },
  path: string,
): Promise<void> {
  const { printer } = cli;
  const [{ readEnvFile }, { importEnvFile }] = await Promise.all([
    import('../../vault/env-files/env-file'),
    importing(),
  ]);
  const collection = collectionOf(options);
  const bytes = await readInput(path, LIMITS.vaultBatchBytes);
  const file = readEnvFile(bytes, encoding, dialect);
  bytes.fill(0);
  const operator = await cli.member();
  const vault = await operator.vault();
  const into = { collection: options.collection && collection };
  let { protect } = options;
  // A machine that is online fetches a key the moment that it is stored, so the offer comes first.
  if (!protect && !dryRun && cli.interactive && !(await isBlind(operator))) {
    const { isAtRisk, protectable } = await importEnvFile(vault, file, { ...into, dryRun: true });
    protect =
      isAtRisk &&
      (await agrees(`Protect ${listed(protectable)}, so that machines get only a placeholder?`, true));
  }
  const result = await importEnvFile(vault, file, {
    ...into,
    dryRun,
    protect: protect ? 'known' : undefined,
  });
  const { warnings, changed, same, notes } = result;
  for (const { line, message } of warnings) printer.warn(`line ${line}: ${message}`);
  for (const note of notes) printer.warn(note);
  if (dryRun) {
    const names = { new: result.new, changed, same };
    const kept = new Set(result.protected);
    const rows = Object.entries(names).flatMap(([state, all]) =>
      all.map((name) => [name, kept.has(name) ? `${state}, to be protected` : state]),
    );
    printer.result(
      { collection, dryRun, ...names, warnings },
      table(['NAME', ''], rows, 'The file sets nothing.'),
    );
    return printer.note('Nothing was stored.');
  }
  const unchanged = new Set(same);
  const imported = [...file.values.keys()].filter((name) => !unchanged.has(name));
  const safe = await checkProtected(cli, operator, result.protectedPlaces);
  const where = (result.collections.length > 0 ? result.collections : [collection]).map(
    (name) => `"${name}"`,
  );
  printer.result(
    { collection, imported, unchanged: same.length, warnings, protected: unlessEmpty(safe) },
    [
      `Imported ${count(imported.length, 'secret')} into ${where.join(' and ')}.`,
      same.length > 0 && `${same.length} already had the same value.`,
      safe.length > 0 && `Protected: ${listed(safe)}.`,
    ]
      .filter(Boolean)
      .join(' '),
  );
  const known = result.protectable.filter((name) => result.new.includes(name));
  if (known.length > 0 && collection !== PROTECTED_COLLECTION) printer.note(protectHint(known, collection));
}

async function move(
  cli: Cli,
  options: InCollection & { toCollection?: string },
  given: string,
  renamed = given,
): Promise<void> {
  const { printer } = cli;
  const named = { collection: collectionOf(options), name: typed(entryNameField, given, 'name') };
  const to = {
    collection: collectionOf({ collection: options.toCollection ?? named.collection }),
    name: typed(entryNameField, renamed, 'new name'),
  };
  if (named.collection === to.collection && named.name === to.name)
    throw new ClawdiaError('USAGE', 'That is where it is already.', 'Give a new name, or --to-collection.');
  const operator = await cli.member();
  const vault = await operator.vault();
  const [state, protection] = [await vault.reader.sync(), await vault.protection()];
  const from = protection.find(state, named);
  const { endsProtection } = await import('../../vault/owner/moves');
  const leavesProtection = endsProtection(state, protection, named, to);
  if (leavesProtection) {
    const readers = await (await import('../../client/owner/standings')).whoWouldRead(operator, state, [
      { ...to, name: from.name },
    ]);
    const effect = `That ends its protection. ${readers.effect}`;
    if (cli.interactive) await confirm(`${effect} Go ahead?`, false);
    else printer.warn(effect);
  }
  const moved = await vault.move([{ from, to, leavesProtection }]);
  const { collection = to.collection, isProtected } = moved.given[0] ?? {};
  const keepsVersions = !moved.others.some((step) => step.clears && isAt(from)(step));
  printer.result(
    { from, to: { ...to, collection } },
    `${from.name} is now ${to.name} in "${shownAs(collection, (await vault.protection()).joined)}".${keepsVersions ? ' Its earlier versions stay under the old name.' : ''}`,
  );
  if (isProtected) await checkProtected(cli, operator, [{ ...to, collection }]);
  else if (from.collection !== to.collection && !leavesProtection)
    printer.note(
      `Whoever reads "${from.collection}" may have fetched it already, and can still open the version that stays there. Change it if that matters.`,
    );
  for (const doubt of [...moved.doubts, ...(await importing()).sideEffects(moved)]) printer.warn(doubt);
}
