import type { Command } from 'commander';
import type { Operator } from '../../client/control/operator';
import { revokerOf } from '../../client/owner/revoker';
import { describeHeld } from '../../presentation/protection';
import { ClawdiaError } from '../../protocol/errors';
import { entryNameField, slugField } from '../../protocol/fields';
import { sameWords, wordsDiffer } from '../../protocol/pairing/check-words';
import { asSeen } from '../../protocol/records/access';
import { halfOf } from '../../protocol/records/halves';
import { DEFAULT_COLLECTION } from '../../protocol/records/vault';
import { findNamed } from '../../protocol/text/find-named';
import { unlessEmpty } from '../../protocol/text/groups';
import { count, label, shortId } from '../../protocol/text/text';
import { newestFirst } from '../../protocol/wire/paging';
import { readableBy } from '../../vault/state';
import {
  chosenCollections,
  chosenUse,
  type GrantOptions,
  USE_OPTION,
  uncheckedWords,
  warnOfSharedNames,
} from '../devices/approve';
import {
  AND_ADDED,
  confirmAndRevoke,
  describeExposed,
  followUp,
  LET_LAPSE,
  type RevokeOptions,
} from '../devices/revoke';
import { action, type Cli, command, several, typed, wholeNumber } from '../terminal/command';
import { dateTime, table } from '../terminal/output';
import { confirm } from '../terminal/prompts';
import { confirmRevealed } from './protect';
import { offerVouch, recoveryKeyCommands } from './recovery-keys';

export function vaultAccessCommands(vault: Command): void {
  command(vault, 'recipients', 'List who can read what, and who could').action(action(listRecipients));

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

  command(
    vault,
    'revoke <recipient>',
    'Take the vault from a device or a recovery key, and re-key; a device stays paired',
  )
    .option('--collection <name>', 'only this collection')
    .option(...AND_ADDED)
    .option(...LET_LAPSE)
    .option('--yes', 'do not ask')
    .action(action(revoke));

  command(vault, 'rekey', 'Finish the re-key that a revocation or a restore left due')
    .option('--yes', 'do not ask before removing an owner or a recovery key')
    .action(action(rekey));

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

  recoveryKeyCommands(vault);

  command(vault, 'verify', 'Check the signed log, and every secret that this machine can read')
    .option('--accept-rollback', 'forget the newest state seen, after the owner has restored a backup')
    .action(
      action(async (cli, { acceptRollback }: { acceptRollback?: boolean }) => {
        const report = await (await import('../../client/owner/verify')).verifyVault(
          await (await cli.member()).vault(),
          acceptRollback,
        );
        cli.printer.result(
          { ok: true, ...report },
          `The vault is sound: ${count(report.records, 'signed record')}, ${count(report.versions, 'stored value')} opened.\nHead: ${report.head}`,
        );
        offerVouch(cli, report.unvouched);
      }),
    );

  command(vault, 'log', 'Show who fetched or used which secret, newest first')
    .option('--limit <n>', 'how many', wholeNumber(1, 1e7), 50)
    .action(
      action(async (cli, { limit }: { limit: number }) => {
        const operator = await cli.member();
        const entries = await newestFirst(limit, (page) => operator.call('vault.accessLog', page));
        const rows = entries.map(
          ({ at, displayName, name, collection, version, kind, count: times, lastAt = at }) => [
            dateTime(at),
            displayName,
            name,
            collection,
            version,
            `${kind === 'offline' ? 'read offline' : kind}${times > 1 ? ` ${times} times, until ${dateTime(lastAt).slice(11)}` : ''}`,
          ],
        );
        const uses = operator.control.supports('use')
          ? await newestFirst(limit, (page) => operator.call('broker.log', page))
          : [];
        const used = uses.map(({ at, displayName, name, method, host, status, sentBytes, receivedBytes }) => [
          dateTime(at),
          displayName,
          name,
          `${method} ${host}`,
          status || '-',
          sentBytes,
          receivedBytes,
        ]);
        const tables = [
          table(
            ['TIME', 'DEVICE', 'SECRET', 'COLLECTION', 'VERSION', 'HOW'],
            rows,
            'Nothing has been fetched.',
          ),
          table(['TIME', 'DEVICE', 'USED', 'FOR', 'STATUS', 'SENT', 'RECEIVED'], used, ''),
        ];
        cli.printer.result({ entries, uses }, tables.filter(Boolean).join('\n\n'));
      }),
    );
}

async function rekey(cli: Cli, { yes }: { yes?: boolean }): Promise<void> {
  const operator = await cli.operator();
  const { recipients, restored } = await operator.call('vault.recipients', {});
  const revoked = await (await operator.vault()).rekey([], undefined, (signers) => {
    const names = recipients
      .filter(
        ({ pubkey, revoked_at }) => !revoked_at && signers.some(({ recipient }) => recipient === pubkey),
      )
      .map(
        ({ displayName, device_id, pubkey }) =>
          `${displayName} (${device_id ? shortId(device_id) : pubkey.slice(0, 12)})`,
      );
    return confirm(
      `The gateway says that ${names.join(' and ')} was revoked. Take its right to change the vault?`,
      yes,
    );
  });
  const done =
    revoked > 0 ? `Re-keyed, without ${count(revoked, 'revoked device')}.` : 'Re-keyed after the restore.';
  cli.printer.result({ revoked }, revoked + restored.length > 0 ? done : 'No re-key is due.');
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

async function listRecipients(cli: Cli): Promise<void> {
  const result = await (await cli.operator()).call('vault.recipients', {});
  const rows = result.recipients.map((row) => [
    row.kind,
    row.pubkey,
    row.device_id ? shortId(row.device_id) : '-',
    row.revoked_at ?? '-',
    row.displayName,
    row.owner ? 'owner' : row.collections.join(', '),
    row.addedByName ?? '-',
    row.added_at ? dateTime(row.added_at) : '-',
  ]);
  cli.printer.result(
    result,
    table(
      ['kind', 'pubkey', 'device_id', 'revoked_at', 'name', 'reads', 'added_by', 'added_at'],
      rows,
      'The vault is not set up. Run `clawdia vault init`.',
    ),
  );
  if (result.users.length > 0 && !cli.printer.json) {
    const users = result.users.map(({ deviceId, displayName, use }) => [
      shortId(deviceId),
      displayName,
      use.join(', '),
    ]);
    cli.printer.result({}, `\n${table(['device_id', 'name', 'uses, without reading'], users, '')}`);
  }
  for (const { displayName, deviceId } of result.waiting)
    cli.printer.note(`${displayName} waits for vault access: clawdia vault grant ${shortId(deviceId)}`);
  offerVouch(
    cli,
    result.recipients.filter((row) => row.vouched === false && !row.revoked_at).map(({ pubkey }) => pubkey),
  );
  if (result.cutOff.length + result.restored.length > 0)
    cli.printer.warn('A re-key is due. An owner runs `clawdia vault rekey`.');
}

async function grant(
  cli: Cli,
  options: GrantOptions & { owner?: boolean; checkWords?: string },
  id: string,
): Promise<void> {
  const operator = await cli.operator();
  const device = await operator.call('devices.find', { id });
  const checkWords = operator.wordsFor(device);
  if (options.checkWords !== undefined && !sameWords(options.checkWords, checkWords)) throw wordsDiffer();
  const waitsToUse = operator.isRemote || options.collection || options.owner ? undefined : device.wantedUse;
  const use = chosenUse(options) ?? waitsToUse ?? [];
  if ((use.length > 0 && options.owner) || (use.length === 0 && !options.vault))
    throw new ClawdiaError(
      'USAGE',
      options.owner ? 'An owner reads everything.' : 'That would grant nothing.',
      options.owner ? 'Give --owner or --use.' : 'Add --use.',
    );
  const named = chosenCollections(options) ?? (options.use && []);
  const waits = device.wanted.length > 0 || device.wantedUse !== undefined;
  if (!named && !options.owner && waits && device.wanted.length + use.length === 0)
    throw new ClawdiaError(
      'USAGE',
      `The gateway says that ${device.displayName} was approved to use ${device.wantedUse?.join(', ')}. Nothing is signed on its word.`,
      'Name what you want to grant with --use.',
    );
  const { deviceId, displayName } = device;
  const asked = named ?? (waits && !(options.owner && operator.isRemote) ? device.wanted : undefined);
  const unchecked = operator.isRemote && options.checkWords === undefined;
  if (unchecked && cli.interactive)
    await confirm(`Does \`clawdia identity\` show "${checkWords}" on ${displayName}?`, false);
  if (operator.isRemote && !named && asked?.some((name) => name !== DEFAULT_COLLECTION))
    await confirmWanted(cli, displayName, asked);
  const vault = await operator.vault();
  if (options.owner) await vault.grant(device, asked ?? [], true);
  else await confirmRevealed(cli, operator, displayName, asked);
  const given = options.owner
    ? undefined
    : await vault.setAccess(device, { collections: asked, use, offered: !asked });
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

/**
 * Has the user confirm the collections that a remote gateway says a device is waiting for. The gateway could
 * lie, and an owner signs only what its own user chose.
 */
async function confirmWanted({ interactive }: Cli, name: string, wanted: string[]): Promise<void> {
  const claim = `The gateway says that ${name} was approved for ${wanted.join(', ')}.`;
  if (interactive) return confirm(`${claim} Grant that?`, false);
  throw new ClawdiaError(
    'USAGE',
    `${claim} Nothing is signed on its word.`,
    'Name what you want to grant with --collection.',
  );
}

async function revoke(
  cli: Cli,
  { collection, ...options }: RevokeOptions & { collection?: string },
  id: string,
): Promise<void> {
  const operator = await cli.operator();
  const { recipients, users } = await operator.call('vault.recipients', {});
  const active = recipients.filter(({ revoked_at }) => !revoked_at);
  const onlyUsers = users.filter(({ deviceId }) => !active.some(({ device_id }) => device_id === deviceId));
  const found = findNamed([...active, ...onlyUsers], id, (one) => ({
    ids: 'pubkey' in one ? [one.pubkey, one.device_id ?? undefined] : [one.deviceId],
    name: one.displayName,
  }));
  const row = found && 'pubkey' in found ? found : undefined;
  const user = users.find(
    (one) =>
      one === found ||
      (one.deviceId === row?.device_id &&
        collection &&
        !row.collections.includes(collection) &&
        [collection, halfOf(collection)].some((name) => one.use.includes(name))),
  );
  if (user) return takeUse(cli, operator, user, collection, options.yes);
  if (!row)
    throw new ClawdiaError(
      'NOT_FOUND',
      `No recipient matches "${label(id)}".`,
      '`clawdia vault recipients` shows them.',
    );
  const revoker = revokerOf(operator);
  await confirmAndRevoke(
    cli,
    revoker,
    { id: row.device_id ?? row.pubkey, only: { recipient: row.pubkey, collection } },
    `Take ${collection ? `"${collection}"` : 'the vault'} from ${row.displayName}${options.andAdded ? ', and revoke all that it added' : ''}?`,
    options,
  );
  const { printer } = cli;
  if (!printer.json)
    printer.result(
      {},
      `${row.displayName} can no longer read ${collection ? `"${collection}"` : 'the vault'}.`,
    );
  const { rekeyDue: _rekeyDue, ...rest } = await followUp(
    cli,
    revoker,
    row.device_id ?? row.pubkey,
    options,
    row.owner || row.kind === 'recovery',
  );
  printer.result({ pubkey: row.pubkey, ...rest }, '');
}

async function takeUse(
  cli: Cli,
  operator: Operator,
  user: { deviceId: string; displayName: string; use: string[] },
  collection?: string,
  yes?: boolean,
) {
  const { deviceId, displayName, use } = user;
  const vault = await operator.vault();
  const { joined } = await vault.protection();
  const seen = asSeen({ collections: [], use }, joined).use;
  if (collection && ![...use, ...seen].includes(collection))
    throw new ClawdiaError(
      'NOT_FOUND',
      `${displayName} has no access to "${label(collection)}".`,
      '`clawdia vault recipients` shows what it has.',
    );
  const what = collection ?? seen.join(', ');
  await confirm(`Take the use of ${what} from ${displayName}?`, yes);
  const device = await operator.call('devices.find', { id: deviceId });
  const now = await vault.setAccess(device, { collections: [], none: collection ? [collection] : use });
  const lost = now.held.use.filter((name) => !now.use.includes(name));
  const keys = (await (await import('../../client/owner/standings')).standings(operator)).filter((key) =>
    lost.includes(key.collection),
  );
  const { secrets } = await operator.call('vault.exposed', { deviceId });
  cli.printer.result(
    { deviceId, exposed: secrets.filter((secret) => lost.includes(secret.collection)) },
    `${displayName} can no longer use ${what}. ${describeHeld(deviceId, keys)}`,
  );
}
