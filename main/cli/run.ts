import { type ChildProcess, spawn } from 'node:child_process';
import { constants } from 'node:os';
import type { Command } from 'commander';
import { inheritable } from '../agent/harnesses';
import { ClawdiaError, systemCode } from '../protocol/errors';
import { entryNameField } from '../protocol/fields';
import { label } from '../protocol/text';
import { action, type Cli, command, several, typed } from './command';

interface Options {
  only?: string[];
  collection?: string[];
  offline?: boolean;
}

const FORWARDED = ['SIGTERM', 'SIGHUP', 'SIGINT', 'SIGQUIT', 'SIGUSR1', 'SIGUSR2'] as const;

export function runCommand(program: Command): void {
  command(program, 'run', 'Run a command with the vault’s secrets in its environment')
    .usage('[options] -- <command...>')
    .argument('<command...>')
    .option('--only <names>', 'just these secrets, as A,B', several)
    .option('--collection <name>', 'just this collection (repeatable; the later wins)', several)
    .option('--offline', 'use this machine’s offline copy, without trying the gateway')
    .passThroughOptions()
    .action(
      action(async (cli, options: Options, words: string[]) =>
        words[0] ? follow(await start(cli, options, words), words[0], cli) : cannotRun(cli, '""', true),
      ),
    );
}

/** Apart from the wait, so that nothing refers to the values once the child has them. */
async function start(
  cli: Cli,
  { only, collection, offline }: Options,
  [program = '', ...args]: string[],
): Promise<ChildProcess> {
  const names = only?.map((name) => typed(entryNameField, name, 'name'));
  const [{ secretEnvironment }, { readVault }] = await Promise.all([
    import('../vault/reader/environment'),
    import('./reading'),
  ]);
  const choice = { only: names, collections: collection, order: cli.profile.preferences().collectionOrder };
  const { variables, leftOut } = await readVault(
    cli,
    ({ reader }) => secretEnvironment(reader, choice),
    offline,
  );
  if (leftOut.length > 0)
    cli.voice.warn(
      `Left out, as it decides which code a program loads: ${leftOut.join(', ')}. --only passes it.`,
    );
  try {
    return spawn(program, args, { stdio: 'inherit', env: { ...inheritable(process.env), ...variables } });
  } catch (error) {
    throw new ClawdiaError(
      'TOO_LARGE',
      `The command could not be started (${systemCode(error)}).`,
      'Its environment may be too large: choose secrets with --only.',
    );
  }
}

function cannotRun({ voice }: Cli, program: string, missing: boolean): void {
  const message = `${label(program)}: ${missing ? 'command not found' : 'cannot be run'}.`;
  voice.error(new ClawdiaError('NOT_FOUND', message, 'Check its name, PATH and permissions.'));
  process.exitCode = missing ? 127 : 126;
}

function follow(child: ChildProcess, program: string, cli: Cli): Promise<void> {
  for (const signal of FORWARDED) {
    // A terminal sends these two to the child itself, and a second one makes many programs give up.
    const fromTerminal = process.stdin.isTTY && (signal === 'SIGINT' || signal === 'SIGQUIT');
    process.on(signal, () => fromTerminal || child.kill(signal));
  }
  return new Promise((resolve) => {
    child.once('error', (error) => {
      cannotRun(cli, program, systemCode(error) === 'ENOENT');
      resolve();
    });
    child.once('exit', (code, signal) => {
      process.exitCode = signal ? 128 + constants.signals[signal] : (code ?? 1);
      if (signal && signal !== 'SIGUSR1') process.removeAllListeners(signal).kill(process.pid, signal);
      resolve();
    });
  });
}
