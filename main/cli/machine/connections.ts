import type { Command } from 'commander';
import { ClawdiaError } from '../../protocol/errors';
import { nameField } from '../../protocol/fields';
import { gatewayUrl } from '../../protocol/pairing/address';
import { readPin } from '../../protocol/pairing/links';
import { shellWord } from '../../protocol/text/text';
import { LOCAL } from '../../storage/keys/identity';
import { action, command, typed } from '../terminal/command';
import type { Cli } from '../terminal/context';
import { table } from '../terminal/output';
import { confirm, tokenFrom } from '../terminal/prompts';

interface AddOptions {
  name?: string;
  ssh?: string;
  pin?: string;
  token?: string;
  bearer?: string;
}

export function connectionCommands(program: Command): void {
  const local = { gateway: false };
  const connections = command(
    program,
    'connections',
    'List the gateways that this machine knows, and choose one',
    local,
  ).action(action(list));
  command(connections, 'list', 'List them, the embedded one first', local).action(action(list));

  command(
    connections,
    'add <address>',
    'Add a Clawdia or OpenClaw gateway, or change how one is reached',
    local,
  )
    .option('--name <name>', 'what to call it')
    .option('--ssh <host>', 'reach it on that host’s loopback, through SSH')
    .option('--pin <sha256>', 'accept only this certificate key')
    .option('--token <token>', 'its shared token, or - to read it from standard input')
    .option('--bearer <key>', 'the key of a proxy in front of it, or - likewise')
    .action(action(add));

  command(
    connections,
    'use <name>',
    'Make one the current gateway; "local" is this machine’s own',
    local,
  ).action(
    action(async ({ profile, printer }, _, name: string) => {
      const connection = profile.connections.find(name);
      await profile.connections.save(connection);
      await profile.connections.use(connection);
      printer.result({ current: connection.endpoint }, `Commands now go to ${connection.name}.`);
    }),
  );

  command(
    connections,
    'move <name> <address>',
    'Reach a gateway at a new address; name "local" after restoring this machine’s gateway elsewhere',
    local,
  )
    .option('--ssh <host>', 'reach it on that host’s loopback, through SSH')
    .action(action(move));

  command(connections, 'remove <name>', 'Forget one, with this machine’s keys and tokens for it', local)
    .option('--yes', 'do not ask')
    .action(
      action(async ({ profile, printer }, { yes }: { yes?: boolean }, name: string) => {
        const connection = profile.connections.find(name);
        await confirm(`Forget ${connection.name}, and delete this machine’s keys for it?`, yes);
        await profile.forget(connection);
        printer.result({ removed: connection.endpoint }, `Forgot ${connection.name}.`);
      }),
    );
}

async function list(cli: Cli): Promise<void> {
  const current = (await cli.connection()).endpoint;
  const connections = cli.profile.connections
    .all()
    .map((connection) => ({ ...connection, current: connection.endpoint === current }));
  const rows = connections.map(({ current: chosen, name, endpoint, url, ssh, product, roles }) => [
    chosen ? '*' : '',
    name,
    endpoint === LOCAL ? LOCAL : `${url}${ssh ? ` via ssh ${ssh}` : ''}`,
    product ?? 'not reached yet',
    endpoint === LOCAL ? 'owner' : roles.join(', '),
  ]);
  cli.printer.result({ connections }, table(['', 'NAME', 'ADDRESS', 'KIND', 'JOINED AS'], rows, ''));
}

async function move(
  { profile, printer }: Cli,
  { ssh }: { ssh?: string },
  name: string,
  address: string,
): Promise<void> {
  const known = profile.connections.find(name);
  const place = { url: gatewayUrl(address), ssh };
  if (known.endpoint !== LOCAL) {
    const connection = await (await import('../../client/control/move-connection')).moveConnection(
      profile,
      known,
      place,
    );
    return printer.result(
      connection,
      `${connection.name} proved its key at ${connection.url}, and is now reached there.`,
    );
  }
  const { connection, keptIn } = await (await import('../../handover/own-gateway')).followOwnGateway(
    profile,
    place,
  );
  printer.result(
    { ...connection, keptIn },
    `The gateway is now at ${connection.url}, and this machine manages it from here.`,
  );
  printer.note(`Its old state is kept in ${keptIn}. Delete that once the devices have followed.`);
}

async function add(
  { profile, printer }: Cli,
  { name, ssh, pin, token, bearer }: AddOptions,
  address: string,
): Promise<void> {
  if (token === '-' && bearer === '-')
    throw new ClawdiaError(
      'USAGE',
      'Only one secret can come from standard input.',
      'Run the command once for each.',
    );
  const known = await (await import('../../client/control/move-connection')).gatewayAt(profile, {
    url: gatewayUrl(address),
    ssh,
  });
  const connection = {
    ...known,
    name: name === undefined ? known.name : typed(nameField, name, 'name'),
    pin: pin ? readPin(pin) : known.pin,
    asksControl: known.asksControl ?? known.roles.length === 0,
  };
  if (token)
    await profile.remedy(connection, 'operator', 'shared-token', await tokenFrom(token, 'Gateway token'));
  if (bearer)
    await profile.remedy(connection, 'operator', 'bearer-key', await tokenFrom(bearer, 'Bearer key'));
  await profile.connections.save(connection);
  if (profile.connections.current().endpoint === LOCAL) await profile.connections.prefer(connection);
  printer.result(
    connection,
    profile.connections.current().endpoint === connection.endpoint
      ? `Added ${connection.name}, which is the current gateway.`
      : `Added ${connection.name}. Use it with --gateway ${shellWord(connection.name)}, or \`clawdia connections use\`.`,
  );
}
