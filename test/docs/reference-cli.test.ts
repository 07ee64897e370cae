// docs/cli.md is made from the CLI's own definitions. `npm run docs` writes it, and this test fails when it is out of date.
import { expect, test } from 'vitest';
import { buildProgram } from '../../main/cli/program';
import { CLI_EXAMPLES } from './cli-examples';
import { code, fenced, page, sentence, table } from './markdown';

const INTRODUCTION = `# Command reference

This page lists every command of \`clawdia\`. It is generated from the code by \`npm run docs\`, and
\`clawdia COMMAND --help\` prints the same options. If you are new, start with [the tutorial](tutorial.md).

Every command takes \`--json\`, and each one that can talk to a remote gateway takes \`--gateway NAME\` to choose another than
the current one. You can name a device by its name, its id or the first four or more characters of its id.

Results go to standard output, and everything else goes to standard error. The exit code is 0 for success, 1 for
failure and 2 for wrong usage. With \`--json\`, a result is one line, a command that waits prints one \`{"event":…}\` on
each line, and an error is \`{"error":{code,message,hint}}\` on standard error. With no terminal nothing prompts, and
whatever cannot be undone needs \`--yes\`. Every \`--token\` takes \`-\` to read the token from standard input.`;

/** `setup` is run by `add` and by an invite's line, and not by people. */
function commandsOf(parent, path = []) {
  return parent.commands
    .filter((command) => command.name() !== 'setup')
    .flatMap((command) => {
      const own = [...path, command.name()];
      return [{ name: own.join(' '), command }, ...commandsOf(command, own)];
    });
}

const prose = (text) => text.replace(/[<*]/g, '\\$&');

function section({ name, command }) {
  const help = command.createHelp();
  const argumentWords = command.registeredArguments.map((one) => {
    const word = one.name() + (one.variadic ? '...' : '');
    return one.required ? `<${word}>` : `[${word}]`;
  });
  const options = help
    .visibleOptions(command)
    .filter(({ long }) => !['--help', '--json', '--gateway'].includes(long));
  const rows = [
    ...command.registeredArguments.map((one) => [one.name(), help.argumentDescription(one)]),
    ...options.map((one) => [one.flags, help.optionDescription(one)]),
  ].filter(([, meaning]) => meaning);
  return [
    `${name.includes(' ') ? '###' : '##'} ${name}`,
    `${code(['clawdia', name, ...argumentWords].join(' '))}: ${prose(sentence(command.description()))}`,
    table(
      ['Option', 'Meaning'],
      rows.map(([term, meaning]) => [code(term), prose(meaning[0].toUpperCase() + meaning.slice(1))]),
    ),
    CLI_EXAMPLES[name] && fenced('sh', CLI_EXAMPLES[name].map((line) => `clawdia ${line}`).join('\n')),
  ];
}

test('docs/cli.md says what the code says', async () => {
  const commands = commandsOf(await buildProgram());
  const contents = commands
    .filter(({ name }) => !name.includes(' '))
    .map(({ name }) => `[${name}](#${name})`);
  await expect(page(INTRODUCTION, `${contents.join(', ')}.`, commands.map(section))).toMatchFileSnapshot(
    '../../docs/cli.md',
  );
});

test('every command that is not a group has an example', async () => {
  const leaves = commandsOf(await buildProgram()).filter(({ command }) => command.commands.length === 0);
  expect(leaves.map(({ name }) => name).filter((name) => !CLI_EXAMPLES[name])).toEqual([]);
});

test('the parser takes each example, as the command under which it stands', async () => {
  for (const [name, lines] of Object.entries(CLI_EXAMPLES)) {
    for (const line of lines) {
      const program = await buildProgram();
      let ran;
      for (const one of commandsOf(program))
        one.command.action(() => {
          ran = one.name;
        });
      const words = line.match(/'.*?'|\S+/g).map((word) => word.replaceAll("'", ''));
      await program.parseAsync(words, { from: 'user' });
      expect(ran, line).toBe(name);
    }
  }
});
