import { existsSync, rmSync } from 'node:fs';
import { Argument, type Command } from 'commander';
import { manage, proxiesWith, unitFor } from '../../install/service';
import { PRIVATE_VARIABLES } from '../../platform/process/private-variables';
import type { ServiceKind } from '../../platform/process/service-units';
import { ClawdiaError } from '../../protocol/errors';
import { label, shellWord } from '../../protocol/text/text';
import { replaceFile } from '../../storage/files/files';
import { action, command } from '../terminal/command';
import type { Cli } from '../terminal/context';
import { table } from '../terminal/output';

const KINDS = ['agent', 'gateway'] as const;

export function serviceCommands(program: Command): void {
  const local = { gateway: false };
  const service = command(
    program,
    'service',
    'Keep the agent or the gateway running, with systemd or launchd',
    local,
  );
  const kind = () => new Argument('[kind]', 'what to run').choices(KINDS).default('agent');

  command(service, 'install', 'Write the service, and start it now and at every login', local)
    .addArgument(kind())
    .argument('[options...]', 'its own options, after --, as in: agent -- --allow shell')
    .option('--no-start', 'only write the file')
    .action(action(install));

  command(service, 'uninstall', 'Stop the service and remove it', local)
    .addArgument(kind())
    .action(
      action(async (cli, _, which: ServiceKind) => {
        const { path, stop } = unitFor(cli.profile, which);
        if (!existsSync(path))
          throw new ClawdiaError(
            'NOT_FOUND',
            `No ${which} service is installed.`,
            '`clawdia service status` shows what is.',
          );
        for (const step of stop)
          if ((await manage(step)).code !== 0)
            cli.printer.warn(`\`${step.join(' ')}\` failed, so it may still be running.`);
        rmSync(path);
        cli.printer.result({ removed: path }, `Removed ${path}.`);
      }),
    );

  command(service, 'status', 'Say which services are installed and running', local).action(
    action(async (cli) => {
      const services = [];
      for (const which of KINDS) {
        const { path, status } = unitFor(cli.profile, which);
        const outcome = existsSync(path) ? await manage(status) : undefined;
        services.push({
          kind: which,
          path,
          installed: outcome !== undefined,
          running: /^active|state = running/.test(outcome?.stdout ?? ''),
        });
      }
      const rows = services.map(({ kind: which, installed, running, path }) => [
        which,
        installed ? (running ? 'running' : 'stopped') : 'not installed',
        installed ? path : '',
      ]);
      cli.printer.result({ services }, table(['SERVICE', 'STATE', 'FILE'], rows, ''));
    }),
  );
}

async function install(
  cli: Cli,
  { start }: { start: boolean },
  kind: ServiceKind,
  args: string[],
): Promise<void> {
  const unit = unitFor(cli.profile, kind, args);
  if (start && existsSync(unit.path)) for (const step of unit.stop) await manage(step);
  await replaceFile(unit.path, unit.content);
  for (const name of [
    ...PRIVATE_VARIABLES,
    ...proxiesWith(true),
    ...(kind === 'gateway' ? ['PGPASSWORD'] : []),
  ])
    if (process.env[name])
      cli.printer.warn(`${name} is not written to the service. Add it there yourself if it needs it.`);
  for (const step of start ? unit.start : []) {
    const { code, stderr } = await manage(step);
    if (code === 0) continue;
    const message = `Wrote ${unit.path}, but could not start it: ${label(stderr, 200) || `${step[0]} is missing`}`;
    throw new ClawdiaError(
      'UNREACHABLE',
      message,
      `In a login session of this user, run:\n${unit.start.map((words) => words.map(shellWord).join(' ')).join('\n')}`,
    );
  }
  cli.printer.result(
    { kind, path: unit.path, started: start },
    `${start ? 'Started' : 'Wrote'} ${unit.path}.`,
  );
  if (process.platform === 'linux')
    cli.printer.note('To keep it running while you are logged out, run `loginctl enable-linger`.');
}
