import { existsSync, rmSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { Argument, type Command } from 'commander';
import { stateDirectory, stateTag } from '../platform/paths';
import { runProgram } from '../platform/programs';
import { launchdAgent, type ServiceKind, systemdUnit, type Unit } from '../platform/service-units';
import { ClawdiaError } from '../protocol/errors';
import { label, shellWord } from '../protocol/text';
import { replaceFile } from '../storage/files';
import { action, type Cli, command } from './command';
import { ownCommand } from './own-command';
import { table } from './voice';

const KINDS = ['agent', 'gateway'] as const;
/** What a service needs of this environment. No secret goes into its file. */
const PASSED_ON = [
  'PATH',
  'CLAWDIA_KEYSTORE',
  'CLAWDIA_PORT',
  'CLAWDIA_GATEWAY_URL',
  'CLAWDIA_SSH_CONFIG',
  'CLAWDIA_DISCOVERY',
  'NODE_EXTRA_CA_CERTS',
  'no_proxy',
  'NO_PROXY',
];
const SECRET_VARIABLES = ['CLAWDIA_GATEWAY_TOKEN', 'JWT_SIGNING_KEY', 'CLAWDIA_DATABASE_URL'];

const PROXIES = ['https_proxy', 'HTTPS_PROXY'];

/** A proxy's address is a secret where it has a password in it. */
function proxiesWith(login: boolean): string[] {
  return PROXIES.filter((name) => process.env[name]?.includes('@') === login);
}

function unitFor({ profile: { stateDir, env } }: Cli, kind: ServiceKind, args: string[] = []): Unit {
  const passed = [...PASSED_ON, ...proxiesWith(false)].flatMap((name) =>
    env[name] ? [[name, env[name]]] : [],
  );
  const spec = {
    kind,
    tag: stateDir === stateDirectory({}) ? undefined : stateTag(stateDir),
    command: [...ownCommand(), kind, ...args],
    env: { ...Object.fromEntries(passed), CLAWDIA_STATE_DIR: stateDir },
  };
  if (process.platform === 'darwin') return launchdAgent(spec, homedir(), process.getuid?.() ?? 0);
  return systemdUnit(spec, env.XDG_CONFIG_HOME || join(homedir(), '.config'));
}

function manage([program = '', ...args]: string[]) {
  return runProgram(program, args, process.env, 30_000);
}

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
        const { path, stop } = unitFor(cli, which);
        if (!existsSync(path))
          throw new ClawdiaError(
            'NOT_FOUND',
            `No ${which} service is installed.`,
            '`clawdia service status` shows what is.',
          );
        for (const step of stop)
          if ((await manage(step)).code !== 0)
            cli.voice.warn(`\`${step.join(' ')}\` failed, so it may still be running.`);
        rmSync(path);
        cli.voice.result({ removed: path }, `Removed ${path}.`);
      }),
    );

  command(service, 'status', 'Say which services are installed and running', local).action(
    action(async (cli) => {
      const services = [];
      for (const which of KINDS) {
        const { path, status } = unitFor(cli, which);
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
      cli.voice.result({ services }, table(['SERVICE', 'STATE', 'FILE'], rows, ''));
    }),
  );
}

async function install(
  cli: Cli,
  { start }: { start: boolean },
  kind: ServiceKind,
  args: string[],
): Promise<void> {
  const unit = unitFor(cli, kind, args);
  if (start && existsSync(unit.path)) for (const step of unit.stop) await manage(step);
  await replaceFile(unit.path, unit.content);
  for (const name of [...SECRET_VARIABLES, ...proxiesWith(true)])
    if (process.env[name])
      cli.voice.warn(`${name} is not written to the service. Add it there yourself if it needs it.`);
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
  cli.voice.result({ kind, path: unit.path, started: start }, `${start ? 'Started' : 'Wrote'} ${unit.path}.`);
  if (process.platform === 'linux')
    cli.voice.note('To keep it running while you are logged out, run `loginctl enable-linger`.');
}
