import { Command, CommanderError } from 'commander';
import { ClawdiaError, systemCode } from '../protocol/errors';
import { VERSION } from '../protocol/version';
import { agentCommand } from './agent';
import { auditCommand } from './audit';
import { backupCommands } from './backup';
import { completionsCommand } from './completions';
import { connectionCommands } from './connections';
import { deviceCommands } from './devices';
import { doctorCommand } from './doctor';
import { gatewayCommand } from './gateway';
import { inviteCommands } from './invite';
import { joinCommands } from './join';
import { nodeCommands } from './nodes';
import { runCommand } from './run';
import { serviceCommands } from './service';
import { sessionCommands } from './sessions';
import { settingsCommand } from './settings';
import { statusCommands } from './status';
import { vaultCommands } from './vault';
import { Voice } from './voice';

const GROUPS = [
  gatewayCommand,
  joinCommands,
  agentCommand,
  deviceCommands,
  inviteCommands,
  vaultCommands,
  runCommand,
  sessionCommands,
  nodeCommands,
  statusCommands,
  connectionCommands,
  settingsCommand,
  auditCommand,
  serviceCommands,
  backupCommands,
  doctorCommand,
  completionsCommand,
];

export function buildProgram(json = false): Command {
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
        new Voice(json).error(new ClawdiaError('USAGE', message, 'Add --help to see how it is used.'));
      },
    });
  for (const add of GROUPS) add(program);
  return program;
}

/** Resolves to the exit code once everything printed has been taken. */
export async function runCli(args: string[]): Promise<number> {
  process.stdout.on('error', (error) => process.exit(systemCode(error) === 'EPIPE' ? 0 : 1));
  process.stderr.on('error', () => {});
  // Some Node versions call X25519 experimental, which is no news to a user.
  process.removeAllListeners('warning');
  try {
    await buildProgram(args.includes('--json')).parseAsync(args, { from: 'user' });
  } catch (error) {
    if (!(error instanceof CommanderError)) throw error;
    process.exitCode = error.exitCode === 0 ? 0 : 2;
  }
  await Promise.all(
    [process.stdout, process.stderr].map((stream) => new Promise((flushed) => stream.write('', flushed))),
  );
  return Number(process.exitCode ?? 0);
}
