import type { Command } from 'commander';
import { ADD_STEPS } from '../../presentation/add-steps';
import { describeUse } from '../../presentation/devices';
import { ClawdiaError } from '../../protocol/errors';
import { nameField, slugField } from '../../protocol/fields';
import { sshHostField } from '../../protocol/records/settings';
import { action, command, several, typed } from '../terminal/command';
import type { Cli } from '../terminal/context';
import { facts } from '../terminal/output';
import { agrees } from '../terminal/prompts';
import { confirmRevealed } from '../vault/protect';
import { chosenCollections, chosenUse, type GrantOptions, withGrantOptions } from './approve';

interface Options extends GrantOptions {
  name?: string;
  allow?: string[];
  hostKey?: string;
  tunnel?: boolean;
  tpm?: boolean;
}

export function addCommand(program: Command): void {
  withGrantOptions(
    command(
      program,
      'add <ssh-host>',
      'Install Clawdia on a machine over SSH, pair it and start its agent; or upgrade it',
    ),
  )
    .option('--name <name>', 'what to call it (default: its host name)')
    .option('--allow <harness>', 'let the owner run this harness there (repeatable)', several)
    .option('--host-key <fingerprint>', 'trust an unknown host if its key is this one, as SHA256:…')
    .option('--tunnel', 'keep an SSH tunnel to it, even if it can reach the gateway now')
    .option('--tpm', 'seal its keys to its TPM')
    .option('--no-tpm', 'do not offer that')
    .action(action(add));
}

async function add(cli: Cli, options: Options, given: string): Promise<void> {
  const { printer } = cli;
  const host = typed(sshHostField, given, 'SSH host');
  const { addMachine } = await import('../../client/joining/add-machine');
  const choice = {
    name: options.name === undefined ? undefined : typed(nameField, options.name, 'name'),
    allow: options.allow?.map((id) => typed(slugField, id, 'harness')),
    collections: chosenCollections(options),
    use: chosenUse(options),
    tunnel: options.tunnel,
    mustSeal: options.tpm,
  };
  const operator = await cli.operator();
  await confirmRevealed(cli, operator, choice.name ?? host, choice.collections);
  const added = await addMachine(cli.profile, operator, host, {
    ...choice,
    onStep: (step) => printer.note(`${ADD_STEPS[step]}…`),
    async trustsHostKey({ host: knownAs, type, fingerprint }) {
      const shown = `${knownAs} is not in known_hosts. Its ${type} key is ${fingerprint}.`;
      const check = 'On that machine, `ssh-keygen -lf /etc/ssh/ssh_host_ed25519_key.pub` prints it.';
      if (options.hostKey === fingerprint) return true;
      if (cli.interactive && !options.hostKey) return agrees(`${shown}\n${check}\nIs it the same?`);
      const hint = options.hostKey
        ? 'That is not the one that you gave. Another machine may be answering.'
        : `${check} If it is the same, give it with --host-key.`;
      throw new ClawdiaError('SSH_FAILED', shown, hint, { reason: 'unknown-host', fingerprint });
    },
    seals: async () =>
      options.tpm ??
      (cli.interactive &&
        agrees('It has a TPM. Seal its keys to it, so that a copy of its disk is useless?')),
  });
  const { displayName, upgraded, vault, tunnel, keystore, couldSeal, agent, notes } = added;
  printer.result(added, `${upgraded ? 'Upgraded' : 'Added'} ${displayName}.`);
  printer.note(
    facts([
      ['Reads', vault?.collections.join(', ')],
      ['Uses', describeUse(vault)],
      [
        'Keys',
        keystore === 'tpm'
          ? 'sealed to its TPM'
          : couldSeal && `in plain files; \`clawdia add ${host} --tpm\` seals them to its TPM`,
      ],
      ['Agent', agent],
      [
        'Reached',
        tunnel &&
          'by an SSH tunnel that the gateway keeps; `clawdia vault offline 7d` lets it work while that is down',
      ],
      ['Command', added.command],
    ]),
  );
  for (const note of notes) printer.warn(note);
}
