// The commands that make a recovery key, or use one.
import type { Command } from 'commander';
import type { RecoveryKey } from '../../vault/owner/recovery-key';
import { action, command } from '../terminal/command';
import type { Cli } from '../terminal/context';
import { confirm, KEY_FILE, readSecretText } from '../terminal/prompts';

/**
 * Makes a recovery key, shows it and stores it. In an interactive run it is stored only after the user
 * confirms having saved it.
 */
async function withNewRecoveryKey(
  { printer, interactive: asks }: Cli,
  store: (key: RecoveryKey) => Promise<void>,
): Promise<void> {
  const key = await (await import('../../vault/owner/recovery-key')).newRecoveryKey();
  const show = () => {
    printer.note(
      'This is the recovery key. It is shown once. It opens every secret, and it is the only way back if this\nmachine is lost. Keep it in a password manager or on paper.\n',
    );
    printer.result({ recoveryKey: key.ageIdentity }, key.ageIdentity);
  };
  if (asks) {
    show();
    await confirm('\nHave you saved it?', false);
  }
  await store(key);
  if (!asks) show();
}

export function vaultSetUpCommand(vault: Command): void {
  command(vault, 'init', 'Set up the vault, and show its recovery key once').action(
    action(async (cli) => {
      const client = await (await cli.operator()).vault();
      await client.checkCanSetUp();
      await withNewRecoveryKey(cli, (key) => client.setUp(key));
      cli.printer.note('\nThe vault is ready. Next: `clawdia vault import .env`');
      cli.printer.note(
        'If the gateway sleeps, `clawdia vault offline 7d` keeps other machines working meanwhile.',
      );
    }),
  );
}

export function recoveryKeyCommands(vault: Command): void {
  command(vault, 'add-recovery', 'Make another recovery key, and show it once').action(
    action(async (cli) => {
      const client = await (await cli.operator()).vault();
      await withNewRecoveryKey(cli, (key) => client.addRecovery(key));
    }),
  );

  command(
    vault,
    'vouch',
    'Have a recovery key vouch for this vault, so that `recover` needs nothing but the key',
  )
    .option(...KEY_FILE)
    .action(
      action(async (cli, { keyFile }: { keyFile: string }) => {
        const client = await (await cli.operator()).vault();
        const { readRecoveryKey } = await import('../../vault/owner/recovery-key');
        const key = await readRecoveryKey(await readSecretText(keyFile, 'Recovery key'));
        await client.vouch(key);
        cli.printer.result(
          { pubkey: key.ageRecipient, vouched: true },
          'That recovery key has vouched for this vault.',
        );
      }),
    );
}

export function offerVouch({ printer }: Cli, keys: string[]): void {
  for (const key of keys)
    printer.note(
      `The recovery key ${key.slice(0, 12)} has not vouched for this vault, so \`recover\` will also ask for the owner’s fingerprint. To add the proof, run \`clawdia vault vouch\` on an owner’s machine.`,
    );
}
