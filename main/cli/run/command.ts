import { randomUUID } from 'node:crypto';
import type { Command } from 'commander';
import { ClawdiaError } from '../../protocol/errors';
import { secretEnvironment } from '../../vault/reader/environment';
import { action, command, repeated } from '../terminal/command';
import type { Cli } from '../terminal/context';
import { readVault } from '../terminal/read';
import { Child, endAs, isUnderNohup, replaceProcess, START_MARK } from './direct';
import { cannotRun } from './launch';
import { Launcher } from './launcher';
import { type ChoiceOptions, choiceOf, withChoice } from './options';
import { prepare } from './prepare';

interface Options extends ChoiceOptions {
  watch?: boolean;
}

export function runCommand(program: Command): void {
  withChoice(command(program, 'run', 'Run a command with the vault’s secrets in its environment'))
    .usage('[options] -- <command...>')
    .argument('<command...>')
    .option('--file <VAR=NAME>', 'give a secret as a file, whose path is in VAR (repeatable)', repeated)
    .option('--watch', 'restart the command when one of its secrets changes, and stop it at a revoke')
    .option('--protect', 'give placeholders for protected keys, even though this machine could read them')
    .passThroughOptions()
    .action(action((cli, options: Options, words: string[]) => run(cli, options, words, program)));
}

async function run(cli: Cli, options: Options, words: string[], program: Command): Promise<void> {
  if (!words[0]) throw cannotRun('', true);
  if (options.watch && options.offline)
    throw new ClawdiaError(
      'USAGE',
      '--watch needs the gateway, which --offline leaves alone.',
      'Give one of them.',
    );
  const launcher = Launcher.find();
  if (launcher && options.watch) return launcher.standAside();
  const nohup = !launcher && isUnderNohup();
  if (nohup) process.on('SIGHUP', () => {});
  const { choice, plain } = await choiceOf(cli, options);
  const read = () => readVault(cli, (vault) => secretEnvironment(vault, choice), options.offline);
  const readFirst = async () => {
    const secrets = await read();
    if (options.protect && secrets.brokered.size + secrets.unbound.length === 0)
      cli.printer.warn(
        'None of these secrets is protected, so the command gets every value. See `clawdia vault protect`.',
      );
    return secrets;
  };
  if (options.watch) {
    const { watch } = await import('./watch');
    const start = async (secrets: Awaited<ReturnType<typeof read>>) =>
      new Child(await prepare(cli, words, { ...plain, [START_MARK]: randomUUID() }, secrets), nohup);
    return endAs(await watch(cli, choice, await readFirst(), start));
  }
  const launch = await prepare(cli, words, plain, await readFirst());
  if (launcher) return launcher.start(launch, (program as Command & { rawArgs: string[] }).rawArgs.length);
  if (!launch.release) replaceProcess(launch, nohup);
  const child = new Child(launch, nohup);
  // The child has the secrets, so drop this process's reference to them.
  launch.variables = {};
  endAs(await child.ended);
}
