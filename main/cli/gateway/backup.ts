import { resolve } from 'node:path';
import type { Command } from 'commander';
import { Operator } from '../../client/control/operator';
import { EMBEDDED } from '../../client/profile/connections';
import type { Profile } from '../../client/profile/profile';
import { ClawdiaError, hasCode } from '../../protocol/errors';
import { gatewayUrl } from '../../protocol/pairing/address';
import { readPin } from '../../protocol/pairing/links';
import { LOCAL } from '../../storage/keys/identity';
import { action, command } from '../terminal/command';
import type { Cli } from '../terminal/context';
import { dateTime } from '../terminal/output';
import { agrees, ask, confirm, KEY_FILE, readSecretText } from '../terminal/prompts';

function databaseUrl(flag: string | undefined): string | undefined {
  return flag ?? (process.env.CLAWDIA_DATABASE_URL || undefined);
}

export function backupCommands(program: Command): void {
  const local = { gateway: false };
  command(program, 'backup <file>', 'Write all of this machine’s gateway to one encrypted file', local)
    .option('--database <url>', 'its PostgreSQL database, if the gateway is not running')
    .action(
      action(async ({ profile, printer }, { database }: { database?: string }, file: string) => {
        const { path, key } = await backUp(profile, resolve(file), databaseUrl(database));
        printer.result(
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
    .option('--keep-revoked', 'whatever this gateway has revoked since the backup stays revoked')
    .option('--keep-owner', 'the gateway is moving here, and its old machine stays the owner')
    .option('--yes', 'do not ask')
    .action(action(restore));

  command(program, 'recover [address]', 'Make this machine an owner of the vault, with the recovery key')
    .option(...KEY_FILE)
    .option('--name <name>', 'what to call this machine')
    .option('--pin <sha256>', 'accept only this certificate key')
    .option('--ssh <host>', 'reach the gateway on that host’s loopback')
    .option(
      '--owner-fingerprint <fingerprint>',
      'accept only this owner’s vault; `clawdia identity` on a paired device prints it',
    )
    .action(action(recoverOwnership));
}

interface RecoverOptions {
  keyFile: string;
  name?: string;
  pin?: string;
  ssh?: string;
  ownerFingerprint?: string;
}

async function recoverOwnership(cli: Cli, options: RecoverOptions, address?: string): Promise<void> {
  const { profile, printer } = cli;
  const { keyFile, name, pin, ssh, ownerFingerprint: fingerprint } = options;
  const [{ recover }, { readRecoveryKey }] = await Promise.all([
    import('../../client/owner/recover'),
    import('../../vault/owner/recovery-key'),
  ]);
  const known = address
    ? await (await import('../../client/control/move-connection')).gatewayAt(profile, {
        url: gatewayUrl(address),
        ssh,
      })
    : await cli.connection();
  const key = await readRecoveryKey(await readSecretText(keyFile, 'Recovery key'));
  const askFingerprint = () => {
    printer.note(
      'This key has not vouched for that vault, so the gateway could have made the vault up.\nRun `clawdia identity` on any paired device, and give the owner’s fingerprint that it prints.',
    );
    return ask('Owner’s fingerprint: ');
  };
  const connection = await recover(profile, { ...known, pin: known.pin ?? (pin && readPin(pin)) }, key, {
    name,
    fingerprint,
    askFingerprint: cli.interactive ? askFingerprint : undefined,
  });
  printer.result(
    { owner: true, deviceId: profile.identities.find(connection.endpoint)?.deviceId },
    'This machine is now an owner of the vault.',
  );
  printer.note(
    'If the old owner’s machine is lost, revoke it: `clawdia devices list`, then `clawdia devices revoke`.',
  );
}

/**
 * Makes the backup through the running gateway if there is one, and otherwise directly from its stored state.
 */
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
  return (await import('../../gateway/state/backup')).backUpStopped(
    { ...profile, database },
    profile.env,
    path,
  );
}

async function restore(
  { profile, printer, interactive }: Cli,
  {
    keyFile,
    database,
    yes,
    ...options
  }: { keyFile: string; database?: string; yes?: boolean; keepRevoked?: boolean; keepOwner?: boolean },
  file: string,
): Promise<void> {
  const [{ readBackup }, { restoreBackup }, { sinceBackup }] = await Promise.all([
    import('../../gateway/state/backup'),
    import('../../gateway/state/restore'),
    import('../../gateway/state/since-backup'),
  ]);
  const keyText = await readSecretText(keyFile, 'Recovery key');
  const backup = await readBackup(file, keyText);
  const key = await (await import('../../vault/owner/recovery-key')).readRecoveryKey(keyText);
  if (profile.connections.hasEmbedded)
    await confirm(`Put the backup of ${dateTime(backup.createdAtMs)} in place of this gateway’s state?`, yes);
  const since =
    interactive && !yes && !options.keepRevoked ? sinceBackup(backup, profile.stateDir) : undefined;
  const revoked = [
    ...new Set(
      [since?.devices, since?.recipients, since?.users].flatMap(
        (all) => all?.map(({ displayName }) => displayName) ?? [],
      ),
    ),
  ];
  const keepRevoked =
    options.keepRevoked ||
    (revoked.length > 0 &&
      !(await agrees(`Revoked since that backup: ${revoked.join(', ')}. Give them their access back?`)));
  const { homecoming, settleHome } = await import('../../handover/own-gateway');
  const owned = homecoming(profile, backup);
  const outcome = await restoreBackup(
    backup,
    { ...profile, database: databaseUrl(database), keepRevoked, keepOwner: options.keepOwner, key },
    profile.identities.find(owned?.endpoint ?? LOCAL)?.publicKey,
  );
  if (owned) await settleHome(profile, owned);
  printer.result(
    outcome,
    `Restored the backup of ${dateTime(outcome.createdAtMs)}.${outcome.keptIn ? ` What was here is kept in ${outcome.keptIn}.` : ''}`,
  );
  printer.note(
    `Its invites are cancelled.${outcome.hasVault ? ' The vault gets new keys before anything is stored in it.' : ''}`,
  );
  for (const { id, displayName, member } of outcome.returning)
    printer.warn(
      `${displayName} was revoked after that backup, and has access again. Once the gateway runs: ${id.startsWith('age1') ? 'clawdia vault add-recovery, then ' : ''}clawdia ${member ? 'devices' : 'vault'} revoke ${id}`,
    );
  const staysOut = outcome.stillRevoked.filter((name) => !outcome.stillRestricted.includes(name));
  if (staysOut.length > 0) printer.note(`Still revoked: ${staysOut.join(', ')}.`);
  if (outcome.stillRestricted.length > 0)
    printer.note(
      `Still paused, suspended or without some Use, and not revoked: ${outcome.stillRestricted.join(', ')}.`,
    );
  if (outcome.rebound)
    printer.warn(
      'Bindings have changed since that backup, and are now as they were then. Check `clawdia vault bindings`.',
    );
  if (!outcome.compared)
    printer.note('This machine cannot tell what was revoked after that backup. Revoke it again.');
  if (outcome.keyRotated)
    printer.warn(
      'Tokens that were voided after that backup work again. Once the gateway runs: clawdia gateway rotate-key',
    );
  if (owned)
    printer.note(
      'This machine is an owner of that gateway, and now runs it with the same keys. Stop the other one for good.',
    );
  else if (outcome.otherOwner) printer.note(ownerAdvice({ ...outcome, ...options }));
}

function ownerAdvice({
  blind,
  hasVault,
  keepOwner,
}: {
  blind: boolean;
  hasVault: boolean;
  keepOwner?: boolean;
}): string {
  const moving =
    'start the gateway, and run `clawdia connections move local ADDRESS` on its old machine or, if that was not an owner’s, `clawdia vault rekey` on one that is';
  if (blind)
    return 'This was a blind gateway. Start it with --blind, and run `clawdia vault rekey` on an owner’s machine.';
  if (keepOwner) return `Now ${moving}.`;
  if (hasVault)
    return `This machine is not the vault’s owner. If the gateway is moving here, ${moving}. If that machine is lost, start the gateway and run \`clawdia recover\` here.`;
  return 'This machine becomes the owner. Devices pinned the old one, so each must forget the gateway and join again. To avoid that, restore with --keep-owner.';
}
