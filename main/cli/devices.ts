import type { Command } from 'commander';
import { ClawdiaError } from '../protocol/errors';
import { nameField, slugField } from '../protocol/fields';
import { askedBy, controlAskedBy } from '../protocol/rights';
import { shortId, timeAgo, timeLeft } from '../protocol/text';
import type { Card } from '../protocol/views';
import { describeNamesake } from '../protocol/views';
import { action, type Cli, command, several, typed } from './command';
import { confirm } from './input';
import { revokeCommands, revokeDevice } from './revoke';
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
    .option('--replace', 'also revoke the paired machine that has the same name')
    .option('--yes', 'do not ask')
    .action(action(approve));

  command(devices, 'reject', 'Turn a waiting machine away')
    .argument('<id>', ID)
    .action(
      action(async (cli, _, id: string) => {
        const operator = await cli.operator();
        const card = await operator.call('requests.find', { id });
        const result = await operator.reject(card);
        const revoked = 'revoked' in result && result.revoked;
        cli.voice.result(
          result,
          `Rejected ${card.displayName}.${revoked ? ' It was a member, and is now revoked.' : ''}`,
        );
      }),
    );

  revokeCommands(devices);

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
    ['Gets', card.collections?.length ? `the secrets in ${card.collections.join(', ')}` : false],
    ['Note', card.note ?? (card.history === 'revoked' && 'This machine was revoked before.')],
    [
      'Name',
      card.namesake &&
        `${describeNamesake(card, now)}${card.namesake.needed ? '' : ' Approving with --replace revokes that one.'}`,
    ],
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

async function approve(
  cli: Cli,
  options: GrantOptions & { checkWords?: string; replace?: boolean; yes?: boolean },
  id: string,
): Promise<void> {
  const { voice } = cli;
  const chosen = chosenCollections(options);
  const operator = await cli.operator();
  const card = await operator.call('requests.find', { id });
  const old = card.namesake?.needed ? undefined : card.namesake;
  if (options.replace && !old)
    throw new ClawdiaError(
      'NOT_FOUND',
      `No machine called ${card.displayName} can be replaced.`,
      'Approve it without --replace.',
    );
  if (options.replace)
    await confirm(
      `${describeNamesake(card, Date.now())} Revoke that one, and approve this one?`,
      options.yes,
    );
  const control = controlAskedBy(card);
  // A remote gateway could put other keys behind the id, and only the words would show it.
  const unchecked = operator.isRemote && card.checkWords && options.checkWords === undefined;
  const asks = cli.interactive && !options.yes && (unchecked || control.length > 0);
  if (asks) {
    voice.note(
      `${describeCard({ ...card, collections: chosen ?? card.collections, expiresAtMs: undefined }, Date.now())}\n`,
    );
    const words = unchecked ? `Does that machine show "${card.checkWords}"` : '';
    const gives = control.length > 0 ? 'give it control of the gateway' : '';
    await confirm(
      words && gives ? `${words}, and do you want to ${gives}?` : `${words || `Do you want to ${gives}`}?`,
      false,
    );
  }
  const result = await operator.approve(card, chosen, options.checkWords);
  const vault = 'vault' in result ? result.vault : undefined;
  const secrets = vault?.waiting
    ? `none yet: an owner sets up the vault if need be, then runs \`clawdia vault grant ${shortId(card.deviceId)}\``
    : vault?.collections.join(', ');
  voice.result(
    { ...result, deviceId: card.deviceId, control: control.length > 0 },
    `Approved ${card.displayName}.`,
  );
  if (card.checkWords)
    voice.note(
      facts([
        ['Check words', card.checkWords],
        ['Secrets', secrets],
      ]),
    );
  const lost = card.returning
    ? (card.collections ?? []).filter((name) => chosen && !chosen.includes(name))
    : [];
  if (lost.length > 0)
    voice.warn(
      `${card.displayName} no longer reads ${lost.join(', ')}, and is not an owner. \`clawdia vault exposed\` lists what it could read.`,
    );
  if (control.length > 0)
    voice.warn(
      `${card.displayName} now has control: ${control.join('; ').toLowerCase()}. \`clawdia devices revoke ${shortId(card.deviceId)}\` takes it back.`,
    );
  if (unchecked && !asks) voice.warn(uncheckedWords(card.checkWords));
  if (old && options.replace) await revokeDevice(cli, { yes: true }, old.deviceId);
  else if (old)
    voice.note(
      `${describeNamesake(card, Date.now())} If this one takes its place: clawdia devices revoke ${shortId(old.deviceId)}`,
    );
}

export function uncheckedWords(words: string | undefined): string {
  return `No check words were compared, so this trusts the gateway to have given that machine’s keys. It should show "${words}". Next time, give --check-words.`;
}
