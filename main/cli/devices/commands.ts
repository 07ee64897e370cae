import type { Command } from 'commander';
import { reject } from '../../client/owner/requests';
import { nameField } from '../../protocol/fields';
import { shortId, timeAgo } from '../../protocol/text/text';
import { gatewayTooOld } from '../../protocol/wire/replies';
import { action, command, typed } from '../terminal/command';
import type { Cli } from '../terminal/context';
import { table } from '../terminal/output';
import { approve, describeCard, withGrantOptions } from './approve';
import { revokeCommands } from './revoke';

const ID = 'a request id, a device id, the start of either, or a user code';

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
        const result = await reject(operator, card);
        const revoked = 'revoked' in result && result.revoked;
        cli.printer.result(
          result,
          `Rejected ${card.displayName}.${revoked ? ' It was a member, and is now revoked.' : ''}`,
        );
      }),
    );

  revokeCommands(devices);

  for (const [name, summary, done] of [
    [
      'suspend',
      'Cut a device off for now, and leave its rights and the vault as they are',
      'is suspended. `clawdia devices unsuspend` undoes that, and `clawdia devices revoke` takes its secrets back.',
    ],
    ['unsuspend', 'Let a suspended device back in', 'may connect again.'],
  ] as const) {
    command(devices, `${name} <device>`, summary).action(
      action(async (cli, _, id: string) => {
        const operator = await cli.operator();
        if (!operator.control.supports('suspend')) throw gatewayTooOld('suspend a device');
        const { deviceId, displayName, suspendedAtMs } = await operator.call('devices.find', { id });
        const said = name === 'unsuspend' && suspendedAtMs === undefined ? 'was not suspended.' : done;
        cli.printer.result(
          await operator.call(`devices.${name}`, { deviceId }),
          `${displayName} (${shortId(deviceId)}) ${said}`,
        );
      }),
    );
  }

  command(devices, 'rename <device> <name>', 'Give a device another name').action(
    action(async (cli, _, id: string, name: string) => {
      const label = typed(nameField, name, 'name');
      const operator = await cli.operator();
      const { deviceId, displayName } = await operator.call('devices.find', { id });
      cli.printer.result(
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
        cli.printer.result(await (await cli.operator()).call('settings.set', { pairingPaused }), done),
      ),
    );
  }
}

async function list(cli: Cli, { pending: onlyPending }: { pending?: boolean }): Promise<void> {
  const operator = await cli.operator();
  const { pending, paired } = await operator.call('device.pair.list', {});
  if (cli.printer.json) {
    const ours = operator.connection.product === 'clawdia';
    const waiting = pending.map((request) => ({
      ...request,
      checkWords: ours ? operator.wordsFor(request) : undefined,
    }));
    return cli.printer.result({ pending: waiting, paired: onlyPending ? [] : paired }, '');
  }
  const { cards, now } = await operator.call('requests.list', {});
  const waiting =
    cards.length > 0
      ? `Waiting:\n\n${cards.map((card) => describeCard(card, now)).join('\n\n')}`
      : 'Nobody is waiting.';
  const rows = paired.map(
    ({ deviceId, displayName, platform, roles, connected, lastSeenAtMs, silent, behind, suspended }) => [
      shortId(deviceId),
      displayName,
      platform,
      roles?.join(', ') || 'must ask again',
      suspended
        ? 'suspended'
        : connected
          ? 'connected'
          : lastSeenAtMs
            ? `seen ${timeAgo(lastSeenAtMs, now)}`
            : 'not connected',
      [silent && 'approved over SSH', behind && 'has an older Clawdia'].filter(Boolean).join(', '),
    ],
  );
  cli.printer.result(
    {},
    onlyPending
      ? waiting
      : `${waiting}\n\n${table(['ID', 'NAME', 'SYSTEM', 'ROLES', 'STATE', ''], rows, 'No device is paired.')}`,
  );
  if (cards.length > 0)
    cli.printer.note('\nCompare the check words, then run `clawdia devices approve REQUEST`.');
}
