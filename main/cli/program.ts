import '../platform/keys/web-crypto';
import { Command, CommanderError } from 'commander';
import { ClawdiaError, systemCode } from '../protocol/errors';
import { VERSION } from '../protocol/version';
import { commandIn } from './command-word';
import { Printer } from './terminal/output';

/**
 * Each command module's commands and its loader, in the order of the help. A run loads only the module of its
 * own command.
 */
const GROUPS: [string[], () => Promise<(program: Command) => void>][] = [
  [['gateway'], async () => (await import('./gateway/commands')).gatewayCommand],
  [['join', 'pair'], async () => (await import('./machine/join')).joinCommands],
  [['add'], async () => (await import('./devices/add')).addCommand],
  [['agent'], async () => (await import('./machine/agent')).agentCommand],
  [['devices', 'device'], async () => (await import('./devices/commands')).deviceCommands],
  [['invite', 'open'], async () => (await import('./devices/invite')).inviteCommands],
  [['vault'], async () => (await import('./vault/commands')).vaultCommands],
  [['run'], async () => (await import('./run/command')).runCommand],
  [['env'], async () => (await import('./run/env')).envCommand],
  [['inject'], async () => (await import('./run/inject')).injectCommand],
  [['credential'], async () => (await import('./run/credential')).credentialCommands],
  [['sessions'], async () => (await import('./sessions/commands')).sessionCommands],
  [['nodes'], async () => (await import('./devices/nodes')).nodeCommands],
  [['status', 'identity'], async () => (await import('./machine/status')).statusCommands],
  [['connections'], async () => (await import('./machine/connections')).connectionCommands],
  [['settings'], async () => (await import('./gateway/settings')).settingsCommand],
  [['audit'], async () => (await import('./gateway/audit')).auditCommand],
  [['service'], async () => (await import('./machine/service')).serviceCommands],
  [['backup', 'restore', 'recover'], async () => (await import('./gateway/backup')).backupCommands],
  [['keystore'], async () => (await import('./machine/keystore')).keystoreCommands],
  [['setup'], async () => (await import('./machine/setup')).setUpCommands],
  [['doctor'], async () => (await import('./machine/doctor')).doctorCommand],
  [[], async () => (await import('./completions')).completionsCommand],
];

/** Builds the Commander program. If `only` names a known command, only that command's module is loaded. */
export async function buildProgram(json = false, only?: string): Promise<Command> {
  const program = new Command('clawdia')
    .description('One click admits a machine and hands it its secrets. One click takes both back.')
    .version(VERSION)
    .option('--json', 'print the result as JSON')
    .option('--gateway <name|url>', 'use this gateway instead of the current one')
    .enablePositionalOptions()
    .exitOverride()
    .configureOutput({
      outputError(text) {
        // An unknown option may be `--name=secret`, so its value is not repeated.
        const message = text
          .replace(/^error: /, '')
          .replace(/(unknown option '[^='\n]*)=.*'/, "$1'")
          .trim();
        new Printer(json).error(new ClawdiaError('USAGE', message, 'Add --help to see how it is used.'));
      },
    });
  const own = GROUPS.filter(([names]) => only && names.includes(only));
  for (const [, load] of own.length > 0 ? own : GROUPS) (await load())(program);
  return program;
}

/** Runs the CLI, and resolves to the exit code once all output has been flushed. */
export async function runCli(args: string[]): Promise<number> {
  process.stdout.on('error', (error) => process.exit(systemCode(error) === 'EPIPE' ? 0 : 1));
  process.stderr.on('error', () => {});
  // Some Node versions warn that X25519 is experimental, which a user can do nothing about.
  process.removeAllListeners('warning');
  try {
    const wantsHelp = args.includes('--help') || args.includes('-h');
    const program = await buildProgram(args.includes('--json'), wantsHelp ? undefined : commandIn(args));
    await program.parseAsync(args, { from: 'user' });
  } catch (error) {
    if (!(error instanceof CommanderError)) throw error;
    const { STAYS_STOPPED, serviceManager } = await import('../platform/process/service-units');
    const manager = serviceManager(process.env);
    process.exitCode = error.exitCode === 0 ? 0 : manager ? STAYS_STOPPED[manager] : 2;
  }
  await Promise.all(
    [process.stdout, process.stderr].map((stream) => new Promise((flushed) => stream.write('', flushed))),
  );
  return Number(process.exitCode ?? 0);
}
