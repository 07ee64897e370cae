import { type Command, Option } from 'commander';
import { adoptLoginEnvironment } from '../../platform/process/login-environment';
import { serviceManager } from '../../platform/process/service-units';
import { ClawdiaError, hasCode } from '../../protocol/errors';
import { DEFAULT_LAN_PORT, DEFAULT_PORT } from '../../protocol/ports';
import { stayUp } from '../machine/service-retry';
import { action, command, several, wholeNumber } from '../terminal/command';
import type { Cli } from '../terminal/context';
import { facts } from '../terminal/output';
import { confirm } from '../terminal/prompts';
import type { Stop } from '../terminal/signals';

interface Options {
  port?: number;
  lan?: boolean;
  lanPort?: number;
  publicUrl?: string;
  trustedProxy?: string[];
  blind?: boolean;
  mode: 'full' | 'pairing';
  database?: string;
  open?: boolean;
}

export function gatewayCommand(program: Command): void {
  const port = wholeNumber(0, 65535);
  const gateway = command(program, 'gateway', 'Run the gateway, which decides who is a member', {
    gateway: false,
  })
    .addOption(
      new Option('--port <n>', `the port on loopback, or 0 to pick one (default: ${DEFAULT_PORT})`).argParser(
        port,
      ),
    )
    .option('--lan', 'also listen on the network, with TLS')
    .option('--lan-port <n>', `the port for that (default: the next one, ${DEFAULT_LAN_PORT})`, port)
    .option('--public-url <url>', 'the address under which a proxy or tunnel serves it')
    .option(
      '--trusted-proxy <address>',
      'believe X-Forwarded-For from this address or range (repeatable)',
      several,
    )
    .option('--blind', 'hold no owner key, for a rented server')
    .addOption(
      new Option('--mode <mode>', '"pairing" leaves out the vault and sessions')
        .choices(['full', 'pairing'])
        .default('full'),
    )
    .option('--database <url>', 'keep the state in PostgreSQL (or set CLAWDIA_DATABASE_URL)')
    .option('--open', 'print a link that signs a browser in')
    .action(
      action((cli, options: Options) => {
        // A service lacks the login shell's SSH agent. This is not awaited, since only SSH tunnels and SSH
        // checks need the agent.
        if (serviceManager(process.env)) void adoptLoginEnvironment(process.env);
        return stayUp(cli, (stop) => serve(cli, options, stop));
      }),
    );

  command(gateway, 'rotate-key', 'Void every token, so that every other device must be approved again')
    .option('--yes', 'do not ask')
    .action(
      action(async (cli, { yes }: { yes?: boolean }) => {
        await confirm('Void every token, and send every other device back to approval?', yes);
        cli.printer.result(
          await (await cli.operator()).call('gateway.rotateKey', {}),
          'Every token is void. Run `clawdia join` on each machine that should come back, with --operator on those that manage the gateway.',
        );
      }),
    );
}

async function serve(
  { printer, profile }: Cli,
  { trustedProxy, open, ...options }: Options,
  { signal }: Stop,
): Promise<void> {
  const { startGateway } = await import('../../gateway/gateway');
  const onStandby = () =>
    printer.result({ event: 'standby' }, 'Another gateway holds the database. Standing by to take over.');
  const gateway = await startGateway({
    ...options,
    env: process.env,
    trustedProxies: trustedProxy,
    signal,
    onStandby,
  }).catch((error) => {
    if (!hasCode(error, 'CANCELLED')) throw error;
  });
  if (!gateway) return;

  const { url, hub } = gateway;
  const network = hub.network.view();
  const keys = profile.keystore.describe();
  printer.result({ event: 'ready', url }, `The gateway is ready at ${url}`);
  if (network.url !== url)
    printer.result(
      { event: 'network', url: network.url, pin: network.pin },
      `Other machines reach it at ${network.url}`,
    );
  printer.note(
    facts([
      [
        'Add a machine',
        `clawdia join ${network.url}${network.listening || network.reachable ? '' : ' (for another one, first: clawdia settings network true)'}`,
      ],
      ['Nearby as', network.nearbyName],
      ['Certificate pin', network.pin],
      ['Keys', keys?.text],
    ]),
  );
  for (const fault of [hub.nodes.store.fault, hub.network.fault])
    if (fault) printer.warn(`${fault.message} ${fault.hint}`);
  if (open) await (await import('../devices/invite')).printOwnSignIn(profile, printer);

  hub.requests.opened.on(({ applicant, requestId }) => {
    // Only the first few pending requests are printed, so that a flood cannot fill the terminal or the
    // journal.
    if (hub.requests.pending().length <= 5)
      printer.note(`${applicant.displayName} asks to join: clawdia devices approve ${requestId}`);
  });
  if (signal.aborted) void gateway.close();
  signal.addEventListener('abort', gateway.close);
  const reason = await gateway.stopped;
  signal.removeEventListener('abort', gateway.close);
  if (reason instanceof ClawdiaError) throw reason;
}
