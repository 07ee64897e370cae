import { existsSync, readdirSync } from 'node:fs';
import { join, resolve } from 'node:path';
import type { Command } from 'commander';
import { ClawdiaError } from '../protocol/errors';
import { entryNameField } from '../protocol/fields';
import { count } from '../protocol/text';
import { replaceFile } from '../storage/files';
import {
  isSetUp,
  notSetUp,
  recoveryRecipients,
  requireCollection,
  type VaultState,
  versionsOf,
} from '../vault/state';
import { action, type Cli, command, typed, wholeNumber } from './command';
import { confirm } from './input';
import { dateTime, table } from './output';
import { vaultAccessCommands } from './vault-access';
import { vaultOfflineCommand } from './vault-offline';
import { vaultSetUpCommand } from './vault-recovery';
import { vaultUseCommands } from './vault-use';
import { collectionOf, type InCollection, inCollection, openVault, vaultWriteCommands } from './vault-write';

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
        const { readVault } = await import('./reading');
        const value = Buffer.from(
          await readVault(cli, ({ reader }) =>
            reader.get(wanted, collection, at, cli.profile.preferences().collectionOrder),
          ),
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

  inCollection(command(vault, 'list', 'List the secrets that this machine can read or use'), 'all').action(
    action(async (cli, { collection }: InCollection) => {
      const { readVault } = await import('./reading');
      const { EXPOSURE_DOCUMENT, summarisedLeaks } = await import('../vault/exposure');
      const [listed, leaks, use] = await readVault(cli, ({ reader, documents, use: usable }) =>
        reader.withNewest(
          async (state) =>
            [
              reader.list(state, collection ? [collection] : undefined, undefined, usable),
              summarisedLeaks(state, await documents?.(state, EXPOSURE_DOCUMENT)),
              usable,
            ] as const,
        ),
      );
      const exposed = new Set(leaks.map((leak) => `${leak.collection}/${leak.name}`));
      const secrets = listed.map(({ name, collection, version, at }) => ({
        name,
        collection,
        version,
        updatedAt: new Date(at).toISOString(),
        exposed: exposed.has(`${collection}/${name}`),
        useOnly: use.includes(collection) || undefined,
      }));
      const rows = secrets.map((secret) => [
        secret.name,
        secret.collection,
        secret.version,
        dateTime(secret.updatedAt),
        secret.exposed
          ? 'change it: a revoked device could read it'
          : secret.useOnly && 'to use, and not to read',
      ]);
      cli.printer.result(
        { secrets },
        table(
          ['NAME', 'COLLECTION', 'VERSION', 'CHANGED', ''],
          rows,
          'There are no secrets. Add some with `clawdia vault set` or `clawdia vault import`.',
        ),
      );
    }),
  );

  inCollection(command(vault, 'rm <name>', 'Remove a secret; `restore` can bring it back'))
    .option('--purge', 'delete its earlier versions too, for good')
    .option('--yes', 'do not ask')
    .action(
      action(async (cli, options: InCollection & { purge?: boolean; yes?: boolean }, given: string) => {
        const [name, collection] = [typed(entryNameField, given, 'name'), collectionOf(options)];
        const client = await openVault(cli);
        // The state is read before the prompt, so that a value stored while the prompt waits is not deleted
        // unseen.
        const seen = await client.reader.sync();
        if (options.purge) await confirm(`Delete ${name} and all its versions for good?`, options.yes);
        await client.remove(collection, name, options.purge, seen);
        cli.printer.result(
          { name, collection },
          `Removed ${name}.${options.purge ? '' : ` \`clawdia vault restore ${name}${options.collection ? ` --collection ${collection}` : ''}\` brings it back.`}`,
        );
      }),
    );

  inCollection(command(vault, 'history <name>', 'List a secret’s kept versions')).action(
    action(async (cli, options: InCollection, name: string) => {
      const entry = await findEntry(await (await openVault(cli)).reader.sync(), collectionOf(options), name);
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
        const seen = await client.reader.sync();
        const { removed, current, earlier } = await findEntry(seen, collectionOf(options), name);
        const restored = asked ?? (removed ? current : earlier[0])?.version;
        if (!restored)
          throw new ClawdiaError(
            'NOT_FOUND',
            `${name} has no earlier version.`,
            'There is nothing to restore.',
          );
        await client.restore(collectionOf(options), name, restored, seen);
        cli.printer.result({ name, restored }, `${name} has the value of version ${restored} again.`);
      }),
    );

  inCollection(
    command(vault, 'export <dir>', 'Write each secret as DIR/COLLECTION/NAME.age, for the recovery key'),
    'all',
  ).action(action(exportAll));
  vaultOfflineCommand(vault);
  vaultAccessCommands(vault);
  vaultUseCommands(vault);
}

async function findEntry(state: VaultState, collection: string, name: string) {
  const entry = requireCollection(state, collection).entries.get(typed(entryNameField, name, 'name'));
  if (!entry) throw (await import('../vault/reader/reader')).notIn(state, { collection, name });
  return entry;
}

async function exportAll(cli: Cli, { collection }: InCollection, directory: string): Promise<void> {
  const { encrypterTo } = await import('../vault/age');
  const root = resolve(directory);
  if (existsSync(root) && readdirSync(root).length > 0)
    throw new ClawdiaError(
      'CONFLICT',
      `${root} is not empty.`,
      'Export to a new folder, so that old and new files do not mix.',
    );
  const { reader } = await openVault(cli);
  const state = await reader.sync();
  if (!isSetUp(state)) throw notSetUp();
  const encrypt = encrypterTo(...recoveryRecipients(state));
  const secrets = await reader.read((now) => reader.list(now, collection ? [collection] : undefined));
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
