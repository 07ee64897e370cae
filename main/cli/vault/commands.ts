import { existsSync, readdirSync } from 'node:fs';
import { join, resolve } from 'node:path';
import type { Command } from 'commander';
import type { VaultClient } from '../../client/owner/secrets';
import { ClawdiaError } from '../../protocol/errors';
import { entryNameField } from '../../protocol/fields';
import { count } from '../../protocol/text/text';
import { replaceFile } from '../../storage/files/files';
import { isSetUp, notSetUp, recoveryRecipients, requireCollection, versionsOf } from '../../vault/state';
import { action, command, typed, wholeNumber } from '../terminal/command';
import type { Cli } from '../terminal/context';
import { dateTime, table } from '../terminal/output';
import { confirm } from '../terminal/prompts';
import { vaultUseCommands } from './bindings';
import { collectionOf, type InCollection, inCollection } from './collection-option';
import { exposedCommands } from './exposed';
import { grantCommand } from './grant';
import { listCommand } from './list';
import { logCommand } from './log';
import { vaultOfflineCommand } from './offline';
import { protectCommands } from './protect';
import { recipientsCommand } from './recipients';
import { recoveryKeyCommands, vaultSetUpCommand } from './recovery-keys';
import { revokeCommands } from './revoke';
import { verifyCommand } from './verify';
import { openVault, vaultWriteCommands } from './write';

export function vaultCommands(program: Command): void {
  const vault = command(program, 'vault', 'Keep secrets, and decide who can read them');
  const version = wholeNumber(1, 2 ** 40);
  vaultSetUpCommand(vault);

  vaultWriteCommands(vault);

  inCollection(command(vault, 'get <name>', 'Print a secret, byte for byte'), 'whichever has it')
    .option('--at <version>', 'an earlier version, for an owner', version)
    .action(
      action(async (cli, { collection, at }: InCollection & { at?: number }, name: string) => {
        const wanted = typed(entryNameField, name, 'name');
        const value = Buffer.from(
          await (at ? earlierValue(cli, { collection }, wanted, at) : presentValue(cli, wanted, collection)),
        );
        const isText = Buffer.from(value.toString()).equals(value);
        if (cli.printer.json)
          cli.printer.result(
            isText ? { name, value: value.toString() } : { name, base64: value.toString('base64') },
            '',
          );
        else await new Promise((written) => process.stdout.write(value, written));
        if (process.stdout.isTTY && !cli.printer.json && value.at(-1) !== 10) cli.printer.note('');
        value.fill(0);
      }),
    );

  listCommand(vault);

  inCollection(command(vault, 'rm <name>', 'Remove a secret; `restore` can bring it back'))
    .option('--purge', 'delete its earlier versions too, for good')
    .option('--yes', 'do not ask')
    .action(
      action(async (cli, options: InCollection & { purge?: boolean; yes?: boolean }, given: string) => {
        const [name, collection] = [typed(entryNameField, given, 'name'), collectionOf(options)];
        const client = await openVault(cli);
        // The state is read before the prompt, so that a value stored while the prompt waits is not deleted
        // unseen.
        const { place, seen } = await client.find({ collection, name });
        if (options.purge) await confirm(`Delete ${name} and all its versions for good?`, options.yes);
        await client.remove(place.collection, name, options.purge, seen);
        cli.printer.result(
          place,
          `Removed ${name}.${options.purge ? '' : ` \`clawdia vault restore ${name}${options.collection ? ` --collection ${collection}` : ''}\` brings it back.`}`,
        );
      }),
    );

  inCollection(command(vault, 'history <name>', 'List a secret’s kept versions')).action(
    action(async (cli, options: InCollection, name: string) => {
      const { entry } = await findEntry(await openVault(cli), options, name);
      const versions = versionsOf(entry).map(({ version, at }) => ({
        version,
        storedAt: new Date(at).toISOString(),
      }));
      const rows = versions.map(({ version, storedAt }, index) => [
        version,
        dateTime(storedAt),
        index > 0 ? '' : entry.removed ? 'removed' : 'current',
      ]);
      cli.printer.result(
        { name, removed: entry.removed, versions },
        table(['VERSION', 'STORED', ''], rows, ''),
      );
    }),
  );

  inCollection(command(vault, 'restore <name>', 'Bring back an earlier version, or a removed secret'))
    .argument('[version]', 'which one (default: the one before the last change)', version)
    .action(
      action(async (cli, options: InCollection, name: string, asked?: number) => {
        const client = await openVault(cli);
        const { entry, place, seen } = await findEntry(client, options, name);
        const { removed, current, earlier } = entry;
        const restored = asked ?? (removed ? current : earlier[0])?.version;
        if (!restored)
          throw new ClawdiaError(
            'NOT_FOUND',
            `${name} has no earlier version.`,
            'There is nothing to restore.',
          );
        const stored = await client.restore(place.collection, name, restored, seen);
        cli.printer.result({ name, restored }, `${name} has the value of version ${restored} again.`);
        if (stored.given.some((step) => step.isProtected && !step.wasProtected))
          cli.printer.warn(`That version holds a protected key, so ${name} is protected too.`);
        for (const note of (await import('../../client/owner/import')).sideEffects(stored))
          cli.printer.warn(note);
      }),
    );

  inCollection(
    command(vault, 'export <dir>', 'Write each secret as DIR/COLLECTION/NAME.age, for the recovery key'),
    'all',
  ).action(action(exportAll));
  vaultOfflineCommand(vault);
  recipientsCommand(vault);
  grantCommand(vault);
  revokeCommands(vault);
  exposedCommands(vault);
  recoveryKeyCommands(vault);
  verifyCommand(vault);
  logCommand(vault);
  protectCommands(vault);
  vaultUseCommands(vault);
}

async function presentValue(cli: Cli, name: string, collection?: string): Promise<Uint8Array> {
  const [{ readVault }, { readReferences }] = await Promise.all([
    import('../terminal/read'),
    import('../../vault/reader/references'),
  ]);
  const scope = { order: cli.profile.preferences().collectionOrder };
  const [value] = await readVault(cli, (vault) => readReferences(vault, [{ name, collection }], scope));
  return value ?? new Uint8Array();
}

async function earlierValue(
  cli: Cli,
  options: InCollection,
  name: string,
  version: number,
): Promise<Uint8Array> {
  const [{ readVault }, { viewOf }] = await Promise.all([
    import('../terminal/read'),
    import('../../vault/reader/view'),
  ]);
  return readVault(cli, async (vault) => {
    const [state, named] = [await vault.reader.sync(), { collection: collectionOf(options), name }];
    const { protection } = await viewOf(vault, state, { byCollection: true });
    return vault.reader.get(name, (protection?.find(state, named) ?? named).collection, version);
  });
}

async function findEntry(vault: VaultClient, options: InCollection, name: string) {
  const { place, seen } = await vault.find({
    collection: collectionOf(options),
    name: typed(entryNameField, name, 'name'),
  });
  const entry = requireCollection(seen, place.collection).entries.get(name);
  if (!entry) throw (await import('../../vault/reader/reader')).notIn(seen, place);
  return { entry, place, seen };
}

async function exportAll(cli: Cli, { collection }: InCollection, directory: string): Promise<void> {
  const { encrypterTo } = await import('../../vault/age');
  const root = resolve(directory);
  if (existsSync(root) && readdirSync(root).length > 0)
    throw new ClawdiaError(
      'CONFLICT',
      `${root} is not empty.`,
      'Export to a new folder, so that old and new files do not mix.',
    );
  const vault = await openVault(cli);
  const { reader } = vault;
  const state = await reader.sync();
  if (!isSetUp(state)) throw notSetUp();
  const encrypt = encrypterTo(...recoveryRecipients(state));
  const protection = await vault.protection();
  const secrets = await reader.read((now) =>
    reader.list(now, collection ? [collection] : undefined, undefined, { protection }),
  );
  try {
    for (const secret of secrets) {
      const path = join(root, secret.collection, `${secret.name}.age`);
      if (existsSync(path))
        throw new ClawdiaError(
          'CONFLICT',
          `${secret.name} differs from another name only in case, and this disk cannot tell them apart.`,
          'Export to a case-sensitive disk.',
        );
      await replaceFile(path, await encrypt(secret.value));
    }
  } finally {
    for (const { value } of secrets) value.fill(0);
  }
  cli.printer.result(
    { directory: root, exported: secrets.length },
    `Wrote ${count(secrets.length, 'file')} to ${root}. Open one with \`age -d -i RECOVERY-KEY-FILE\`.`,
  );
}
