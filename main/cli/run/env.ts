import { type Command, Option } from 'commander';
import { secretEnvironment } from '../../vault/reader/environment';
import { notReadable, placed } from '../../vault/reader/references';
import { action, command } from '../terminal/command';
import type { Cli } from '../terminal/context';
import { readVault } from '../terminal/read';
import { type ChoiceOptions, choiceOf, warnOfLeftOut, withChoice } from './options';
import { canSet, exportLine, SHELLS, type Shell } from './shell-variables';

export function envCommand(program: Command): void {
  withChoice(command(program, 'env', 'Print the secrets for a shell, as in: eval "$(clawdia env)"'))
    .addOption(new Option('--shell <name>', 'the shell that will read them').choices(SHELLS).default('sh'))
    .action(action(printEnvironment));
}

async function printEnvironment(
  cli: Cli,
  { shell, ...options }: ChoiceOptions & { shell: Shell },
): Promise<void> {
  const { choice, plain } = await choiceOf(cli, options);
  const secrets = await readVault(cli, (vault) => secretEnvironment(vault, choice), options.offline);
  warnOfLeftOut(cli, secrets);
  const used = secrets.chosen.filter(({ binding }) => binding);
  const needed = used.find(({ asked }) => asked === 'by name');
  if (needed) throw placed(notReadable(needed.name, 'so it cannot be printed'), needed.place);
  if (used.length > 0)
    cli.printer.warn(
      `Left out, as only \`clawdia run\` can use it here: ${used.map(({ name }) => name).join(', ')}.`,
    );
  const variables = { ...plain, ...secrets.variables };
  if (cli.printer.json) return cli.printer.result({ variables }, '');
  const all = Object.entries(variables);
  const unfit = all.map(([name]) => name).filter((name) => !canSet(shell, name));
  if (unfit.length > 0)
    cli.printer.warn(
      `Left out, as the shell cannot hold it as plain text: ${unfit.join(', ')}. \`clawdia run\` passes it.`,
    );
  process.stdout.write(
    all.map(([name, value]) => (canSet(shell, name) ? exportLine(shell, name, value) : '')).join(''),
  );
}
