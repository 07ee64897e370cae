import type { Command } from 'commander';
import type { Operator } from '../client/operator';
import { LOCAL } from '../platform/identity';
import { nameField, slugField } from '../protocol/fields';
import type { Exposure } from '../protocol/methods/vault';
import { askedBy } from '../protocol/rights';
import { count, shortId, timeAgo, timeLeft } from '../protocol/text';
import type { Card } from '../protocol/views';
import { action, type Cli, command, several, typed } from './command';
import { confirm, hasTerminal } from './input';
import { facts, table } from './voice';

const ID = 'a request id, a device id, the start of either, or a user code';

export interface GrantOptions {
  vault: boolean;
  collection?: string[];
}

export function withGrantOptions(added: Command): Command {
  return added
    .option('--no-vault', 'grant no secrets')
    .option('--collection <name>', 'grant this collection instead of "default" (repeatable)', several);
}

export function chosenCollections({ vault, collection }: GrantOptions): string[] | undefined {
  return vault ? collection?.map((name) => typed(slugField, name, 'collection')) : [];
}

export function deviceCommands(program: Command): void {
  const devices = command(
    program,
    'devices',
    'See who is waiting and who is paired; approve and revoke',
  ).alias('device');

  command(devices, 'list', 'List waiting requests and paired devices')
    .option('--pending', 'only those waiting')
    .action(action(list));

  withGrantOptions(
    command(devices, 'approve', 'Admit a waiting machine, and hand it its secrets').argument('<id>', ID),
  )
    .option('--check-words <words>', 'approve only if these are its check words')
    .action(action(approve));

  command(devices, 'reject', 'Turn a waiting machine away')
    .argument('<id>', ID)
    .action(
      action(async (cli, _, id: string) => {
        const operator = await cli.operator();
        const card = await operator.call('requests.find', { id });
        cli.voice.result(await operator.reject(card), `Rejected ${card.displayName}.`);
      }),
    );

  command(devices, 'revoke', 'Cut a device off, and take its secrets back')
    .alias('remove')
    .argument('<device>', 'its name, its id or the start of its id')
    .option('--yes', 'do not ask')
    .action(action(revoke));

  command(devices, 'rename <device> <name>', 'Give a device another name').action(
    action(async (cli, _, id: string, name: string) => {
      const label = typed(nameField, name, 'name');
      const operator = await cli.operator();
      const { deviceId, displayName } = await operator.call('devices.find', { id });
      cli.voice.result(
        await operator.call('device.pair.rename', { deviceId, label }),
        `${displayName} is now ${label}.`,
      );
    }),
  );

  for (const [name, pairingPaused, summary, done] of [
    [
      'pause',
      true,
      'Take no new requests; invites still work',
      'Pairing is paused. `clawdia devices resume` undoes that.',
    ],
    ['resume', false, 'Take new requests again', 'Machines can ask to join again.'],
  ] as const) {
    command(devices, name, summary).action(
      action(async (cli) =>
        cli.voice.result(await (await cli.operator()).call('settings.set', { pairingPaused }), done),
      ),
    );
  }
}

function describeCard(card: Card, now: number): string {
  const lines = facts([
    ['From', card.remoteIp],
    ['Check words', card.checkWords],
    ['Code', card.userCode],
    ...askedBy(card).map(({ text, dangerous }, index): [string, string] => [
      index === 0 ? 'Asks to' : '',
      dangerous ? `(!) ${text}` : text,
    ]),
    ['Note', card.note ?? (card.history === 'revoked' && 'This machine was revoked before.')],
    ['Request', `${card.requestId}${card.expiresAtMs ? ` (${timeLeft(card.expiresAtMs, now)} left)` : ''}`],
  ]);
  return `${card.displayName}${card.platform && ` (${card.platform})`}\n${lines.replace(/^/gm, '  ')}`;
}

async function list(cli: Cli, { pending: onlyPending }: { pending?: boolean }): Promise<void> {
  const operator = await cli.operator();
  const { pending, paired } = await operator.call('device.pair.list', {});
  if (cli.voice.json) {
    const ours = operator.connection.product === 'clawdia';
    const waiting = pending.map((request) => ({
      ...request,
      checkWords: ours ? operator.wordsFor(request) : undefined,
    }));
    return cli.voice.result({ pending: waiting, paired: onlyPending ? [] : paired }, '');
  }
  const { cards, now } = await operator.call('requests.list', {});
  const waiting =
    cards.length > 0
      ? `Waiting:\n\n${cards.map((card) => describeCard(card, now)).join('\n\n')}`
      : 'Nobody is waiting.';
  const rows = paired.map(({ deviceId, displayName, platform, roles, connected, lastSeenAtMs, silent }) => [
    shortId(deviceId),
    displayName,
    platform,
    roles?.join(', ') || 'must ask again',
    connected ? 'connected' : lastSeenAtMs ? `seen ${timeAgo(lastSeenAtMs, now)}` : 'not connected',
    silent ? 'approved over SSH' : '',
  ]);
  cli.voice.result(
    {},
    onlyPending
      ? waiting
      : `${waiting}\n\n${table(['ID', 'NAME', 'SYSTEM', 'ROLES', 'STATE', ''], rows, 'No device is paired.')}`,
  );
  if (cards.length > 0)
    cli.voice.note('\nCompare the check words, then run `clawdia devices approve REQUEST`.');
}

async function approve(cli: Cli, options: GrantOptions & { checkWords?: string }, id: string): Promise<void> {
  const collections = chosenCollections(options);
  const operator = await cli.operator();
  const card = await operator.call('requests.find', { id });
  // A remote gateway could put other keys behind the id, and only the words would show it.
  if (
    operator.connection.endpoint !== LOCAL &&
    card.checkWords &&
    !options.checkWords &&
    hasTerminal() &&
    !cli.voice.json
  ) {
    await confirm(`Does ${card.displayName} show "${card.checkWords}"?`, false);
  }
  const result = await operator.approve(card, collections, options.checkWords);
  const vault = 'vault' in result ? result.vault : undefined;
  const secrets = vault?.waiting
    ? `none yet: an owner sets up the vault if need be, then runs \`clawdia vault grant ${shortId(card.deviceId)}\``
    : vault?.collections.join(', ');
  cli.voice.result({ ...result, deviceId: card.deviceId }, `Approved ${card.displayName}.`);
  if (card.checkWords)
    cli.voice.note(
      facts([
        ['Check words', card.checkWords],
        ['Secrets', secrets],
      ]),
    );
}

async function revoke(cli: Cli, { yes }: { yes?: boolean }, id: string): Promise<void> {
  const operator = await cli.operator();
  const { deviceId, displayName, vault } = await operator.call('devices.find', { id });
  await confirm(`Revoke ${displayName} (${shortId(deviceId)})?`, yes);
  const { rekeyDue } = await operator.revoke(deviceId);
  const exposed = vault ? await exposedTo(operator, deviceId) : [];
  cli.voice.result({ deviceId, rekeyDue, exposed }, `Revoked ${displayName}.`);
  if (rekeyDue)
    cli.voice.warn(
      'A re-key is due, and the vault takes no writes until then. An owner runs `clawdia vault rekey`.',
    );
  if (exposed.length > 0) cli.voice.note(describeExposed(exposed));
}

/** Empty for a device that has just revoked itself, and can ask nothing more. */
function exposedTo(operator: Operator, deviceId: string): Promise<Exposure[]> {
  if (operator.dialled.identity?.deviceId === deviceId) return Promise.resolve([]);
  return operator.call('vault.exposed', { deviceId }).then(({ secrets }) => secrets);
}

export function describeExposed(exposed: Exposure[]): string {
  if (exposed.length === 0) return 'No revoked device could read any current secret.';
  const rows = exposed.map(({ collection, name, exposedTo: devices }) => [
    name,
    collection,
    devices
      .map(({ displayName, fetched }) => `${displayName} (${fetched ? 'fetched it' : 'could have'})`)
      .join(', '),
  ]);
  return `Change ${count(exposed.length, 'secret')} where ${exposed.length === 1 ? 'it was' : 'they were'} issued: a re-key cannot make a machine forget.\n\n${table(['NAME', 'COLLECTION', 'READABLE BY'], rows, '')}`;
}
