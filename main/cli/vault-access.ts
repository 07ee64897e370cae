import type { Command } from 'commander';
import { LOCAL } from '../platform/identity';
import { sameWords, wordsDiffer } from '../protocol/check-words';
import { ClawdiaError } from '../protocol/errors';
import { slugField } from '../protocol/fields';
import { newestFirst } from '../protocol/paging';
import { pick } from '../protocol/pick';
import { count, label, shortId } from '../protocol/text';
import type { RecoveryKey } from '../vault/owner/recovery-key';
import { action, type Cli, command, several, typed, wholeNumber } from './command';
import { describeExposed } from './devices';
import { confirm, hasTerminal } from './input';
import { dateTime, table } from './voice';

/** On a terminal the key is stored only once its user says that it is saved. */
async function withNewRecoveryKey({ voice }: Cli, store: (key: RecoveryKey) => Promise<void>): Promise<void> {
  const key = await (await import('../vault/owner/recovery-key')).newRecoveryKey();
  const show = () => {
    voice.note(
      'This is the recovery key. It is shown once. It opens every secret, and it is the only way back if this\nmachine is lost. Keep it in a password manager or on paper.\n',
    );
    voice.result({ recoveryKey: key.ageIdentity }, key.ageIdentity);
  };
  const asks = hasTerminal() && !voice.json;
  if (asks) {
    show();
    await confirm('\nHave you saved it?', false);
  }
  await store(key);
  if (!asks) show();
}

export function vaultSetUpCommand(vault: Command): void {
  command(vault, 'init', 'Set up the vault, and show its recovery key once').action(
    action(async (cli) => {
      const client = await (await cli.operator()).vault();
      await client.checkCanSetUp();
      await withNewRecoveryKey(cli, (key) => client.setUp(key));
      cli.voice.note('\nThe vault is ready. Next: `clawdia vault import .env`');
    }),
  );
}

export function vaultAccessCommands(vault: Command): void {
  command(vault, 'recipients', 'List who can read what, and who could').action(action(listRecipients));

  command(vault, 'grant <device>', 'Let a paired device read collections')
    .option('--collection <name>', 'which (repeatable; default: those it waits for, or "default")', several)
    .option('--owner', 'make it an owner: it reads everything, and can change the vault')
    .option('--check-words <words>', 'grant only if these are its check words')
    .action(action(grant));

  command(
    vault,
    'revoke <recipient>',
    'Take the vault from a device or a recovery key, and re-key; a device stays paired',
  )
    .option('--collection <name>', 'only this collection')
    .option('--yes', 'do not ask')
    .action(action(revoke));

  command(vault, 'rekey', 'Finish the re-key that a revocation left due').action(
    action(async (cli) => {
      const revoked = await (await (await cli.operator()).vault()).rekey();
      cli.voice.result(
        { revoked },
        revoked > 0 ? `Re-keyed, without ${count(revoked, 'revoked device')}.` : 'No re-key is due.',
      );
    }),
  );

  command(
    vault,
    'exposed',
    'List the secrets that a revoked device could read, and that are not changed yet',
  ).action(
    action(async (cli) => {
      const result = await (await cli.operator()).call('vault.exposed', {});
      cli.voice.result(result, describeExposed(result.secrets));
    }),
  );

  command(vault, 'add-recovery', 'Make another recovery key, and show it once').action(
    action(async (cli) => {
      const client = await (await cli.operator()).vault();
      await withNewRecoveryKey(cli, (key) => client.addRecovery(key));
    }),
  );

  command(vault, 'verify', 'Check the signed log, and every secret that this machine can read')
    .option('--accept-rollback', 'forget the newest state seen, after the owner has restored a backup')
    .action(
      action(async (cli, { acceptRollback }: { acceptRollback?: boolean }) => {
        const report = await (await (await cli.member()).vault()).verify(acceptRollback);
        cli.voice.result(
          { ok: true, ...report },
          `The vault is sound: ${count(report.records, 'signed record')}, ${count(report.versions, 'stored value')} opened.\nHead: ${report.head}`,
        );
      }),
    );

  command(vault, 'log', 'Show who fetched which secret, newest first')
    .option('--limit <n>', 'how many', wholeNumber(1, 1e7), 50)
    .action(
      action(async (cli, { limit }: { limit: number }) => {
        const operator = await cli.member();
        const entries = await newestFirst(limit, (page) => operator.call('vault.accessLog', page));
        const rows = entries.map(({ at, displayName, name, collection, version }) => [
          dateTime(at),
          displayName,
          name,
          collection,
          version,
        ]);
        cli.voice.result(
          { entries },
          table(['TIME', 'DEVICE', 'SECRET', 'COLLECTION', 'VERSION'], rows, 'Nothing has been fetched.'),
        );
      }),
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
  ]);
  cli.voice.result(
    result,
    table(
      ['kind', 'pubkey', 'device_id', 'revoked_at', 'name', 'reads'],
      rows,
      'The vault is not set up. Run `clawdia vault init`.',
    ),
  );
  for (const { displayName, deviceId } of result.waiting)
    cli.voice.note(`${displayName} waits for vault access: clawdia vault grant ${shortId(deviceId)}`);
  if (result.cutOff.length > 0) cli.voice.warn('A re-key is due. An owner runs `clawdia vault rekey`.');
}

async function grant(
  cli: Cli,
  options: { collection?: string[]; owner?: boolean; checkWords?: string },
  id: string,
): Promise<void> {
  const operator = await cli.operator();
  const device = await operator.call('devices.find', { id });
  const checkWords = operator.wordsFor(device);
  if (options.checkWords !== undefined && !sameWords(options.checkWords, checkWords)) throw wordsDiffer();
  if (
    options.checkWords === undefined &&
    operator.connection.endpoint !== LOCAL &&
    hasTerminal() &&
    !cli.voice.json
  ) {
    await confirm(`Does \`clawdia identity\` on ${device.displayName} show "${checkWords}"?`, false);
  }
  const collections =
    options.collection?.map((name) => typed(slugField, name, 'collection')) ??
    (device.wanted.length > 0 ? device.wanted : ['default']);
  await (await operator.vault()).grant(device, collections, options.owner);
  const { deviceId, displayName } = device;
  cli.voice.result(
    { deviceId, collections, owner: options.owner === true, checkWords },
    options.owner ? `${displayName} is now an owner.` : `${displayName} can read ${collections.join(', ')}.`,
  );
  if (options.owner && !device.scopes.includes('operator.admin'))
    cli.voice.note('To make changes, it also needs `clawdia join ADDRESS --operator`.');
}

async function revoke(
  cli: Cli,
  { collection, yes }: { collection?: string; yes?: boolean },
  id: string,
): Promise<void> {
  const operator = await cli.operator();
  const active = (await operator.call('vault.recipients', {})).recipients.filter(
    ({ revoked_at }) => !revoked_at,
  );
  const row = pick(active, id, ({ pubkey, device_id, displayName }) => ({
    ids: [pubkey, device_id ?? undefined],
    name: displayName,
  }));
  if (!row)
    throw new ClawdiaError(
      'NOT_FOUND',
      `No recipient matches "${label(id)}".`,
      '`clawdia vault recipients` shows them.',
    );
  await confirm(`Take ${collection ? `"${collection}"` : 'the vault'} from ${row.displayName}?`, yes);
  await (await operator.vault()).revoke(row.pubkey, collection);
  const { secrets: exposed } = await operator.call('vault.exposed', {
    deviceId: row.device_id ?? 'recovery',
  });
  cli.voice.result(
    { pubkey: row.pubkey, exposed },
    `${row.displayName} can no longer read ${collection ? `"${collection}"` : 'the vault'}.`,
  );
  if (exposed.length > 0) cli.voice.note(describeExposed(exposed));
}
