import { Argument, type Command } from 'commander';
import { shellWord } from '../protocol/text/text';
import { action, command } from './terminal/command';

/** For each path of commands, the words that may follow it. */
function wordsByPath(node: Command, path = ''): [string, string[]][] {
  const own = [
    ...node.commands.map((child) => child.name()),
    ...node.options.flatMap(({ long }) => long ?? []),
    '--help',
  ];
  return [
    [path, own],
    ...node.commands.flatMap((child) =>
      [child.name(), ...child.aliases()].flatMap((name) => wordsByPath(child, `${path} ${name}`.trim())),
    ),
  ];
}

function bash(program: Command): string {
  const cases = wordsByPath(program).map(([path, words]) => `    "${path}") echo "${words.join(' ')}" ;;`);
  return `_clawdia_words() {
  case "$1" in
${cases.join('\n')}
  esac
}
_clawdia() {
  local at= word
  for word in "\${COMP_WORDS[@]:1:$((COMP_CWORD - 1))}"; do
    [ -n "$(_clawdia_words "\${at:+$at }$word")" ] && at="\${at:+$at }$word"
  done
  COMPREPLY=($(compgen -W "$(_clawdia_words "$at")" -- "\${COMP_WORDS[$COMP_CWORD]}"))
}
complete -o default -F _clawdia clawdia`;
}

function fish(node: Command, conditions: string[] = []): string[] {
  const seen = (names: string[]) => `__fish_seen_subcommand_from ${names.join(' ')}`;
  const when = (all: string[]) => (all.length > 0 ? `-n ${shellWord(all.join('; and '))} ` : '');
  const noChildYet = [...conditions, `not ${seen(node.commands.map((child) => child.name()))}`];
  return [
    ...node.options.map(
      ({ long = '', description }) =>
        `complete -c clawdia ${when(conditions)}-l ${long.slice(2)} -d ${shellWord(description)}`,
    ),
    ...node.commands.flatMap((child) => [
      `complete -c clawdia -f ${when(noChildYet)}-a ${child.name()} -d ${shellWord(child.description())}`,
      ...fish(child, [...conditions, seen([child.name()])]),
    ]),
  ];
}

export function completionsCommand(program: Command): void {
  const scripts = {
    bash: () => bash(program),
    zsh: () =>
      `autoload -U +X compinit bashcompinit\n(( $+functions[compdef] )) || compinit\nbashcompinit\n${bash(program)}`,
    fish: () => fish(program).join('\n'),
  };
  command(program, 'completions', 'Print a shell’s completions, as in: source <(clawdia completions bash)', {
    gateway: false,
  })
    .addArgument(new Argument('<shell>').choices(Object.keys(scripts)))
    .action(
      action(({ printer }, _, shell: keyof typeof scripts) => {
        const script = scripts[shell]();
        printer.result({ script }, script);
      }),
    );
}
