import type { Command } from 'commander';
import { probe } from '../../diagnosis/probe';
import { describeState } from '../../presentation/connection';
import { ClawdiaError, needsAttention } from '../../protocol/errors';
import { checkWords } from '../../protocol/pairing/check-words';
import { ownerFingerprint } from '../../protocol/pairing/owner-fingerprint';
import { count } from '../../protocol/text/text';
import { VERSION } from '../../protocol/version';
import { LOCAL } from '../../storage/keys/identity';
import { action, command } from '../terminal/command';
import type { Cli } from '../terminal/context';
import { facts } from '../terminal/output';
import { confirm } from '../terminal/prompts';

export function statusCommands(program: Command): void {
  command(program, 'status', 'Show where this machine stands with its gateway').action(action(status));

  command(program, 'identity', 'Show this machine’s public keys, its check words and its owner’s fingerprint')
    .option('--reset', 'delete its keys for the current gateway, so that it must be approved again')
    .option('--yes', 'do not ask')
    .action(
      action((cli, { reset, yes }: { reset?: boolean; yes?: boolean }) =>
        reset ? resetIdentity(cli, yes) : identity(cli),
      ),
    );
}

async function status(cli: Cli): Promise<void> {
  const { profile, printer } = cli;
  const connection = await cli.connection();
  const { gateway, error } = await probe(profile, connection);
  const state = error
    ? needsAttention(error)
      ? { state: 'failed' as const, fault: error }
      : { state: 'disconnected' as const }
    : { state: 'connected' as const };
  const keys = profile.keystore.describe();
  const own = gateway?.clawdia;
  const url = connection.endpoint === LOCAL ? own?.url : profile.connections.latest(connection).url;
  const deviceId = profile.identities.find(connection.endpoint)?.deviceId;
  const ownerKey = connection.ownerKey ?? own?.ownerKey;
  const fingerprint = ownerKey && ownerFingerprint(ownerKey);
  const vault = own?.mode === 'full' && (own.vaultSetUp ? 'set up' : 'not set up: run `clawdia vault init`');
  printer.result(
    {
      version: VERSION,
      stateDir: profile.stateDir,
      keystore: keys?.kind ?? null,
      keys: keys?.text,
      name: connection.name,
      url,
      deviceId,
      ownerFingerprint: fingerprint,
      state: state.state,
      connected: !error,
      gateway,
      ...error?.toBody(),
    },
    facts([
      ['Gateway', `${connection.name}${url ? ` (${url})` : ''}`],
      ['State', `${describeState(state)}${error ? `. ${error.message} ${error.hint ?? ''}` : ''}`],
      ['Network', own && (own.network.url === own.url ? 'this machine only' : own.network.url)],
      ['Nearby as', own?.network.nearbyName],
      ['Certificate pin', own?.network.pin ?? (connection.moved ? connection.key : connection.pin)],
      ['Owner’s fingerprint', fingerprint],
      [
        'Devices',
        own &&
          `${count(own.paired, 'device')} paired, ${own.connected} connected${gateway.pairingPaused ? '; pairing is paused' : ''}`,
      ],
      ['Vault', vault],
      ...(gateway?.faults ?? []).map(({ message, hint }): [string, string] => [
        'Trouble',
        `${message} ${hint ?? ''}`,
      ]),
      ['Keys', keys?.text ?? 'none yet'],
      ['State directory', profile.stateDir],
    ]),
  );
}

/**
 * Prints this machine's public keys. It reads only public files, so it works over SSH with the keychain
 * locked.
 */
async function identity(cli: Cli): Promise<void> {
  const { profile, printer } = cli;
  const remotes = profile.connections.remotes();
  const identities = profile.identities.list().map((keys) => {
    const connection = remotes.find(({ endpoint }) => endpoint === keys.endpoint);
    return {
      ...keys,
      checkWords: connection?.product === 'clawdia' ? checkWords(keys, connection.ownerKey) : undefined,
      ownerFingerprint: connection?.ownerKey && ownerFingerprint(connection.ownerKey),
    };
  });
  const { endpoint } = await cli.connection();
  const words = identities.map((keys) =>
    facts([
      ['Gateway', keys.endpoint],
      ['Device id', keys.deviceId],
      ['Signing key', keys.publicKey],
      ['age key', keys.ageRecipient],
      ['Check words', keys.checkWords],
      ['Owner’s fingerprint', keys.ownerFingerprint],
    ]),
  );
  printer.result(
    { ...identities.find((keys) => keys.endpoint === endpoint), identities },
    words.join('\n\n') || 'This machine has no keys yet. `clawdia join` makes them.',
  );
}

async function resetIdentity(cli: Cli, yes?: boolean): Promise<void> {
  const connection = await cli.connection();
  if (!cli.profile.identities.find(connection.endpoint)) {
    throw new ClawdiaError(
      'NOT_FOUND',
      `This machine has no keys for ${connection.name}.`,
      'Name the gateway with --gateway.',
    );
  }
  await confirm(
    `Delete this machine’s keys for ${connection.name}? If it owns the vault, only the recovery key brings that back.`,
    yes,
  );
  await cli.profile.resetIdentity(connection);
  cli.printer.result(
    { endpoint: connection.endpoint },
    connection.endpoint === LOCAL
      ? 'The keys are gone. Restart the gateway, then run `clawdia recover`.'
      : 'The keys are gone. `clawdia join` makes new ones.',
  );
}
