import { resolve } from 'node:path';
import type { Command } from 'commander';
import { EMBEDDED } from '../client/connections';
import { Operator } from '../client/operator';
import type { Profile } from '../client/profile';
import { LOCAL } from '../platform/identity';
import { gatewayUrl } from '../protocol/address';
import { ClawdiaError, hasCode } from '../protocol/errors';
import { readPin } from '../protocol/links';
import { action, type Cli, command } from './command';
import { confirm, readSecretText } from './input';
import { dateTime } from './voice';

const KEY_FILE = [
  '--key-file <file>',
  'the file with the recovery key (default: standard input)',
  '-',
] as const;

function databaseUrl(flag: string | undefined): string | undefined {
  return flag ?? (process.env.CLAWDIA_DATABASE_URL || undefined);
}

export function backupCommands(program: Command): void {
  const local = { gateway: false };
  command(program, 'backup <file>', 'Write all of this machine’s gateway to one encrypted file', local)
    .option('--database <url>', 'its PostgreSQL database, if the gateway is not running')
    .action(
      action(async ({ profile, voice }, { database }: { database?: string }, file: string) => {
        const { path, key } = await backUp(profile, resolve(file), databaseUrl(database));
        voice.result(
          { path, key },
          key
            ? `Wrote ${path}. With no vault there is no recovery key, so keep this one, which opens it:\n${key}`
            : `Wrote ${path}. The recovery key opens it.`,
        );
      }),
    );

  command(program, 'restore <file>', 'Make a backup this machine’s gateway; stop the gateway first', local)
    .option(...KEY_FILE)
    .option('--database <url>', 'restore into this empty PostgreSQL database')
    .option('--yes', 'do not ask')
    .action(action(restore));

  command(program, 'recover [address]', 'Make this machine an owner of the vault, with the recovery key')
    .option(...KEY_FILE)
    .option('--name <name>', 'what to call this machine')
    .option('--pin <sha256>', 'accept only this certificate key')
    .option('--ssh <host>', 'reach the gateway on that host’s loopback')
    .action(
      action(
        async (
          cli,
          { keyFile, name, pin, ssh }: { keyFile: string; name?: string; pin?: string; ssh?: string },
          address?: string,
        ) => {
          const [{ recover }, { readRecoveryKey }] = await Promise.all([
            import('../client/recover'),
            import('../vault/owner/recovery-key'),
          ]);
          const known = address
            ? cli.profile.connections.at(gatewayUrl(address), ssh)
            : await cli.connection();
          const key = await readRecoveryKey(await readSecretText(keyFile, 'Recovery key'));
          const connection = await recover(
            cli.profile,
            { ...known, pin: known.pin ?? (pin && readPin(pin)) },
            key,
            name,
          );
          cli.voice.result(
            { owner: true, deviceId: cli.profile.identities.find(connection.endpoint)?.deviceId },
            'This machine is now an owner of the vault.',
          );
          cli.voice.note(
            'If the old owner’s machine is lost, revoke it: `clawdia devices list`, then `clawdia devices revoke`.',
          );
        },
      ),
    );
}

/** Through the running gateway if there is one, and straight from its state if not. */
async function backUp(profile: Profile, path: string, database: string | undefined) {
  const operator = await Operator.connect(profile, EMBEDDED).catch((error) => {
    if (!hasCode(error, 'UNREACHABLE')) throw error;
  });
  if (operator) return operator.call('gateway.backup', { path }).finally(() => operator.close());
  if (!database && !profile.connections.hasEmbedded)
    throw new ClawdiaError(
      'NOT_FOUND',
      'No gateway has run on this machine.',
      'Run this where the gateway runs.',
    );
  return (await import('../gateway/backup')).backUpStopped({ ...profile, database }, profile.env, path);
}

async function restore(
  { profile, voice }: Cli,
  { keyFile, database, yes }: { keyFile: string; database?: string; yes?: boolean },
  file: string,
): Promise<void> {
  const { readBackup, restoreBackup } = await import('../gateway/backup');
  const backup = await readBackup(file, await readSecretText(keyFile, 'Recovery key'));
  if (profile.connections.hasEmbedded)
    await confirm(
      `Put the backup of ${dateTime(backup.createdAtMs)} in place of this gateway’s state? Devices revoked since then will be members again.`,
      yes,
    );
  const outcome = await restoreBackup(
    backup,
    { ...profile, database: databaseUrl(database) },
    profile.identities.find(LOCAL)?.publicKey,
  );
  voice.result(
    outcome,
    `Restored the backup of ${dateTime(outcome.createdAtMs)}.${outcome.keptIn ? ` What was here is kept in ${outcome.keptIn}.` : ''}`,
  );
  if (!outcome.otherOwner) return;
  voice.note(
    outcome.hasVault
      ? 'This machine is not the vault’s owner. To make it one, start the gateway and run `clawdia recover`.'
      : 'This machine becomes the owner. Devices pinned the old one, so each must forget the gateway and join again.',
  );
}
