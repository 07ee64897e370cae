import type { Command } from 'commander';
import { describeBriefly, type Standing } from '../../presentation/protection';
import { hasCode } from '../../protocol/errors';
import { shownAs } from '../../protocol/records/halves';
import { unlessEmpty } from '../../protocol/text/groups';
import { EXPOSURE_DOCUMENT } from '../../vault/document-names';
import type { Place } from '../../vault/state';
import { keyOf } from '../../vault/state';
import { action, command } from '../terminal/command';
import type { Cli } from '../terminal/context';
import { dateTime, table } from '../terminal/output';
import { type InCollection, inCollection } from './collection-option';

export function listCommand(vault: Command): void {
  inCollection(command(vault, 'list', 'List the secrets that this machine can read or use'), 'all').action(
    action(list),
  );
}

async function list(cli: Cli, { collection }: InCollection): Promise<void> {
  const [{ readVault }, { viewOf }, { summarisedLeaks }] = await Promise.all([
    import('../terminal/read'),
    import('../../vault/reader/view'),
    import('../../vault/exposure'),
  ]);
  const { listed, leaks, view, isOwner } = await readVault(cli, (vault) =>
    vault.reader.withNewest(async (state) => {
      const { reader, documents } = vault;
      const isOwner = state.recipients.get(reader.keyring.key.ageRecipient)?.signingKey !== undefined;
      const view = await viewOf(vault, state, { byCollection: true, always: isOwner });
      return {
        view,
        isOwner: isOwner && !vault.isCopy,
        listed: reader.list(state, collection ? [collection] : undefined, undefined, view),
        leaks: summarisedLeaks(state, await documents?.(state, EXPOSURE_DOCUMENT)),
      };
    }),
  );
  const keys = listed.filter((secret) => view.protection?.has(secret));
  const known = new Map(
    (isOwner && keys.length > 0 ? await standingsOf(cli, keys) : []).map((one) => [keyOf(one), one]),
  );
  const exposed = new Set(leaks.map(keyOf));
  const secrets = listed.map((secret) => {
    const standing = known.get(keyOf(secret));
    const names = (readers: Standing['readers'] = []) =>
      unlessEmpty(readers.map(({ displayName }) => displayName));
    return {
      name: secret.name,
      collection: secret.collection,
      version: secret.version,
      updatedAt: new Date(secret.at).toISOString(),
      exposed: exposed.has(keyOf(secret)),
      useOnly: view.usable.includes(secret.collection) || undefined,
      protected: standing?.isProtected,
      readableBy: names(standing?.readers),
      seenBy: names(standing?.formerReaders),
    };
  });
  const rows = secrets.map((secret) => {
    const standing = known.get(keyOf(secret));
    const remarks = [
      standing && describeBriefly(standing),
      secret.exposed
        ? 'change it: a revoked device could read it'
        : secret.useOnly && 'to use, and not to read',
    ];
    const shown = shownAs(secret.collection, view.protection?.joined ?? []);
    return [
      secret.name,
      shown,
      secret.version,
      dateTime(secret.updatedAt),
      remarks.filter(Boolean).join('; '),
    ];
  });
  cli.printer.result(
    { secrets },
    table(
      ['NAME', 'COLLECTION', 'VERSION', 'CHANGED', ''],
      rows,
      'There are no secrets. Add some with `clawdia vault set` or `clawdia vault import`.',
    ),
  );
}

/** Only an owner can compare values, and it needs the gateway's log. Without that, nothing is called protected. */
async function standingsOf(cli: Cli, keys: Place[]): Promise<Standing[]> {
  const { standings } = await import('../../client/owner/standings');
  return standings(await cli.member(), keys).catch((error) =>
    hasCode(error, 'MISSING_SCOPE', 'FORBIDDEN') ? [] : Promise.reject(error),
  );
}
