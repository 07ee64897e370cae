import type { Command } from 'commander';
import { connectionFor, type Joined, join } from '../../agent/join';
import type { Waiting } from '../../agent/join-options';
import { gatewayAt } from '../../client/control/move-connection';
import { Operator } from '../../client/control/operator';
import { cancelled } from '../../platform/clock';
import { describeUse } from '../../presentation/devices';
import { ClawdiaError, isAway } from '../../protocol/errors';
import { nameField } from '../../protocol/fields';
import { SECOND } from '../../protocol/limits';
import { type Destination, readDestination, readInvite, readPin } from '../../protocol/pairing/links';
import { shellWord } from '../../protocol/text/text';
import { LOCAL } from '../../storage/keys/identity';
import { action, command, typed, wholeNumber } from '../terminal/command';
import type { Cli } from '../terminal/context';
import { facts, type Printer } from '../terminal/output';
import { ask, confirm, tokenFrom } from '../terminal/prompts';
import { outliveHangUp } from '../terminal/signals';

interface Options {
  name?: string;
  code?: boolean;
  operator?: boolean;
  pin?: string | true;
  ssh?: string;
  token?: string;
  timeout?: number;
  asNew?: boolean;
  yes?: boolean;
}

function withJoinOptions(added: Command): Command {
  return added
    .option('--name <name>', 'what the owner will see (default: the host name)')
    .option(
      '--pin [sha256]',
      'accept only this key; with no value, remember the gateway’s key even if an authority vouches for it',
    )
    .option('--ssh <host>', 'reach a gateway that listens only on that host’s loopback');
}

export function joinCommands(program: Command): void {
  withJoinOptions(
    command(program, 'join', 'Ask a gateway to admit this machine, and wait', { gateway: false }),
  )
    .argument(
      '[address|link]',
      'the gateway’s address or an invite, or - to read it from standard input; with none, list those nearby',
    )
    .option('--as-new', 'for a copy of another machine: drop its keys, and join as a device of its own')
    .option('--yes', 'do not ask before dropping the keys of a machine that manages the gateway')
    .option('--code', 'show a QR and a code for the owner’s phone')
    .option('--operator', 'ask for the right to manage the gateway')
    .option('--token <token>', 'the gateway’s shared token, or - to read it from standard input')
    .option('--timeout <seconds>', 'how long to wait for the owner (default: 1800)', wholeNumber(1, 604_800))
    .action(
      action(async (cli, options: Options, where?: string) => {
        const fromEnvironment = cli.profile.namedGateway(where ? undefined : process.cwd());
        if (options.asNew)
          return joinAsNew(cli, where && (await tokenFrom(where, 'Address or link')), options);
        const given = where
          ? await tokenFrom(where, 'Address or link')
          : (fromEnvironment?.url ?? (await chooseNearby(cli)));
        const destination = readDestination(given);
        const token = options.token && (await tokenFrom(options.token, 'Gateway token'));
        if (token)
          await cli.profile.remedy(
            connectionFor(cli.profile, destination, options.ssh),
            'node',
            'shared-token',
            token,
          );
        await joinAndReport(cli, destination, options);
      }),
    );

  withJoinOptions(command(program, 'pair', 'Join with an invite’s token', { gateway: false }))
    .requiredOption('--url <address>', 'the gateway’s address')
    .requiredOption('--token <token>', 'the invite’s token or link, or - to read it from standard input')
    .action(
      action(async (cli, options: Options & { url: string; token: string }) => {
        const given = (await tokenFrom(options.token, 'Invite token')).trim();
        const token = given.startsWith('clawdia:') ? (readDestination(given).token ?? '') : given;
        await joinAndReport(cli, readInvite(options.url, token), options);
      }),
    );
}

/**
 * Lists the gateways on the local network, and asks which to join. None is chosen automatically, because
 * anybody on the network can claim to be a gateway.
 */
async function chooseNearby({ profile, printer, interactive }: Cli): Promise<string> {
  const nearby = await (await import('../../client/transport/nearby')).nearbyGateways(profile);
  const described = nearby.map(({ name, url, knownAs }) => ({
    url,
    about: `${name}${knownAs ? `, known here as ${knownAs}` : ''}`,
  }));
  if (nearby.length === 0)
    throw new ClawdiaError(
      'USAGE',
      'There is no gateway to join: none was named, and none answers on this network.',
      'Give its address or an invite. The app’s "Add a device" shows both.',
    );
  if (!interactive) {
    const lines = described.map(({ url, about }) => `clawdia join ${url}   # ${about}`);
    throw new ClawdiaError('USAGE', 'No gateway was named. These are nearby:', lines.join('\n'), { nearby });
  }
  printer.note('These gateways are nearby. `clawdia status` on yours shows its name.');
  printer.note(described.map(({ url, about }, index) => `  ${index + 1}. ${url}  ${about}`).join('\n'));
  const chosen = nearby[Number((await ask('Join which (nothing to cancel)? ')).trim()) - 1];
  if (!chosen) throw cancelled();
  return chosen.url;
}

async function joinAsNew(cli: Cli, where: string | undefined, options: Options): Promise<void> {
  const { profile } = cli;
  const given = where ? readDestination(where) : undefined;
  const known = given
    ? await gatewayAt(profile, { url: given.url, ssh: options.ssh })
    : await cli.connection();
  if (known.endpoint === LOCAL || !known.product)
    throw new ClawdiaError(
      'USAGE',
      'This machine has not joined that gateway, so it has no keys to drop.',
      'Run `clawdia join` without --as-new.',
    );
  if (options.name !== undefined) typed(nameField, options.name, 'name');
  if (known.roles.includes('operator'))
    await confirm(
      'Delete this machine’s keys? If it is the only one that has them and owns the vault, only the recovery key brings that back.',
      options.yes,
    );
  // Reach the gateway first, so that the keys are not deleted while this machine cannot join again.
  const member = await Operator.asMember(profile, known).catch((error) =>
    isAway(error) ? Promise.reject(error) : undefined,
  );
  if (member?.control.supports('parting')) await member.call('devices.parted', {});
  member?.close();
  const { url, ssh } = member?.connection ?? known;
  await profile.resetIdentity({ ...(member?.connection ?? known), joinedAs: undefined });
  await joinAndReport(cli, { ...given, url }, { ...options, ssh });
}

async function joinAndReport(cli: Cli, given: Destination, options: Options): Promise<void> {
  const { profile, printer } = cli;
  const { code, ssh, pin, timeout } = options;
  const role = options.operator ? 'operator' : 'node';
  if (given.token && role === 'operator')
    throw new ClawdiaError(
      'USAGE',
      'An invite admits a node.',
      'For an operator, give the gateway’s address with --operator.',
    );
  const destination = typeof pin === 'string' ? { ...given, pin: readPin(pin) } : given;
  const name = options.name === undefined ? undefined : typed(nameField, options.name, 'name');
  outliveHangUp();
  const joined = await cli.recovering(profile.connections.at(destination.url, ssh), role, () =>
    join(profile, destination, {
      role,
      name,
      code,
      ssh,
      pinAnyway: pin === true,
      timeoutMs: timeout && timeout * SECOND,
      onWaiting: (waiting) => void show(printer, waiting),
    }),
  );
  const { connection, deviceId, vault } = joined;
  const keys = profile.keystore.describe();
  const own = connection.endpoint === LOCAL;
  printer.result(
    {
      event: 'paired',
      deviceId,
      url: own ? destination.url : connection.url,
      own: own || undefined,
      moved: joined.moved || undefined,
      role,
      keystore: keys?.kind,
      collections: vault?.collections ?? [],
      use: vault?.use,
    },
    own
      ? 'That is this machine’s own gateway, and this machine is a member already.'
      : joined.moved
        ? `That is ${connection.name}, which has moved. This machine keeps its keys.`
        : `Paired with ${connection.name}.`,
  );
  if (own) return printer.note('Run `clawdia join` on the machine that you want to add.');
  const which =
    profile.connections.current().endpoint === connection.endpoint
      ? ''
      : ` --gateway ${shellWord(connection.name)}`;
  printer.note(
    facts([
      ['Keys', keys?.text],
      ['Secrets', vaultLine(joined, which)],
      ['Next', role === 'node' ? `clawdia agent${which}` : `clawdia devices list${which}`],
    ]),
  );
}

export function vaultLine({ vault }: Joined, which: string): string | undefined {
  if (!vault?.setUp) return undefined;
  const used = describeUse(vault);
  const given = [...vault.collections, ...(used ? [`${used} (to use, and not to read)`] : [])];
  if (given.length > 0) return `${given.join(', ')}: use them with \`clawdia run${which} -- COMMAND\``;
  return vault.waiting ? 'waiting for an owner to grant them' : 'none were granted';
}

async function show(printer: Printer, { code, ...waiting }: Waiting): Promise<void> {
  if (code) await printer.qr(code.verificationUriComplete);
  printer.result({ event: 'waiting', ...waiting, ...code }, '');
  printer.note(
    code
      ? 'Scan this with the owner’s phone, or type the code in the owner’s app.'
      : 'Waiting for the owner to approve this machine.',
  );
  const shown = facts([
    ['Code', code?.userCode],
    ['Link', code?.verificationUriComplete],
    ['Check words', waiting.checkWords],
  ]);
  if (shown) printer.note(`\n${shown.replace(/^/gm, '  ')}\n`);
  printer.note(
    `${waiting.checkWords ? 'The owner should see the same words. ' : ''}To approve it from the gateway’s machine:\n\n  ${waiting.command}\n`,
  );
}
