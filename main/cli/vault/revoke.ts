import type { Command } from 'commander';
import type { Operator } from '../../client/control/operator';
import { revokerOf } from '../../client/revoking/revoker';
import { describeHeld } from '../../presentation/protection';
import { ClawdiaError } from '../../protocol/errors';
import { asSeen } from '../../protocol/records/access';
import { halfOf } from '../../protocol/records/halves';
import { findNamed } from '../../protocol/text/find-named';
import { count, label, shortId } from '../../protocol/text/text';
import { AND_ADDED, confirmAndRevoke, followUp, LET_LAPSE, type RevokeOptions } from '../devices/revoke';
import { action, command } from '../terminal/command';
import type { Cli } from '../terminal/context';
import { confirm } from '../terminal/prompts';

export function revokeCommands(vault: Command): void {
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
