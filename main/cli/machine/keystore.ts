import { Argument, type Command } from 'commander';
import { count } from '../../protocol/text/text';
import { KEYSTORE_KINDS, Keystore, type KeystoreKind } from '../../storage/keys/keystore';
import { action, command } from '../terminal/command';

export function keystoreCommands(program: Command): void {
  const local = { gateway: false };
  const keystore = command(
    program,
    'keystore',
    'Show where this machine keeps its keys, and move them',
    local,
  ).action(
    action(({ profile, printer }) => {
      const keys = profile.keystore.describe();
      printer.result(
        { keystore: keys?.kind ?? null },
        keys ? `Keys are ${keys.text}.` : 'No keys have been made yet.',
      );
    }),
  );

  command(keystore, 'move', 'Move the keys, and read each back before it is deleted', local)
    .addArgument(new Argument('<kind>').choices(KEYSTORE_KINDS))
    .action(
      action(async ({ profile: { stateDir, env }, printer }, _, kind: KeystoreKind) => {
        const store = new Keystore(stateDir, { ...env, CLAWDIA_KEYSTORE: undefined });
        const before = store.describe()?.kind;
        const moved = await store.move(kind);
        printer.result(
          { keystore: kind, from: before, keys: moved },
          `Keys are ${store.describe()?.text}: ${count(moved, 'entry', 'entries')}.`,
        );
        if (before && before !== kind)
          printer.note(`Where CLAWDIA_KEYSTORE is set to "${before}", as it may be in a service, unset it.`);
        if (before === 'file' && kind !== 'file')
          printer.note(
            'A backup or a copy of the disk from before now still has the keys. `clawdia join --as-new` makes new ones.',
          );
      }),
    );
}
