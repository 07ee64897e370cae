import { isSetUp, readableBy, requireCollection, versionsOf } from '../state';
import type { VaultReader } from './reader';

export interface SecretRow {
  collection: string;
  name: string;
  removed: boolean;
  /** Newest first. */
  versions: { version: number; at: number }[];
}

/** What the Vault screen lists: names and versions from the verified log, and no value. */
export async function vaultOverview(reader: VaultReader) {
  const state = await reader.sync();
  const { ageRecipient } = reader.keyring.key;
  const collections = readableBy(state, ageRecipient);
  const secrets = collections.flatMap((collection) =>
    [...requireCollection(state, collection).entries].map(
      ([name, entry]): SecretRow => ({
        collection,
        name,
        removed: entry.removed,
        versions: versionsOf(entry).map(({ version, at }) => ({ version, at })),
      }),
    ),
  );
  return {
    setUp: isSetUp(state),
    isOwner: state.recipients.get(ageRecipient)?.signingKey !== undefined,
    collections,
    secrets: secrets.sort((a, b) => a.name.localeCompare(b.name)),
  };
}
export type VaultOverview = Awaited<ReturnType<typeof vaultOverview>>;
