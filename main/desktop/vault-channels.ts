import * as z from 'zod';
import { importEnvFile } from '../client/importing';
import { grantUse } from '../client/vault-use';
import type { Watch } from '../client/watch';
import { sameWords, wordsDiffer } from '../protocol/check-words';
import { ageRecipientField, collectionsField, entryNameField, idField, slugField } from '../protocol/fields';
import { TIMES } from '../protocol/limits';
import { DEFAULT_COLLECTION } from '../protocol/vault';
import { readEnvFile } from '../vault/owner/env-file';
import { vaultOverview } from '../vault/reader/overview';
import { gatewayChannel } from './channel';
import { copyForAWhile } from './clipboard';

const entry = { collection: slugField, name: entryNameField };
/** The version that the user was looking at, or 0 for a new secret. */
const replaces = z.number().int().min(0);

/** A value goes to the window only when its Reveal is clicked, and never for copying. */
async function readText(
  { operator }: Watch,
  { collection, name }: { collection: string; name: string },
): Promise<string> {
  const value = await (await operator.vault()).reader.get(name, collection);
  const text = new TextDecoder().decode(value);
  value.fill(0);
  return text;
}

export const vaultChannels = {
  'vault.overview': gatewayChannel({}, async (_, { operator }) =>
    vaultOverview((await operator.vault()).reader),
  ),
  'vault.setUp': gatewayChannel({ offline: z.boolean() }, async ({ offline }, watch, { decisions }) => {
    await decisions.setUpVault(watch);
    if (offline) await (await watch.operator.vault()).setOffline(DEFAULT_COLLECTION, TIMES.usualOffline);
  }),
  'vault.offlineTimes': gatewayChannel({}, async (_, { operator }) =>
    (await operator.vault()).offlineTimes(),
  ),
  'vault.setOffline': gatewayChannel(
    { collection: entry.collection, ms: z.number().int().min(0).max(TIMES.longestOffline) },
    async ({ collection, ms }, { operator }) => (await operator.vault()).setOffline(collection, ms),
  ),
  'vault.reveal': gatewayChannel(entry, (secret, watch) => readText(watch, secret)),
  'vault.copy': gatewayChannel(entry, async (secret, watch) => copyForAWhile(await readText(watch, secret))),

  'vault.set': gatewayChannel(
    { ...entry, value: z.string(), replaces },
    async ({ collection, name, value, replaces }, { operator }) => {
      await (await operator.vault()).set(
        collection,
        [{ name, value: new TextEncoder().encode(value) }],
        new Map([[name, replaces]]),
      );
    },
  ),

  'vault.remove': gatewayChannel(
    { ...entry, replaces },
    async ({ collection, name, replaces: seen }, { operator }) =>
      (await operator.vault()).remove(collection, name, false, seen),
  ),

  'vault.restore': gatewayChannel(
    { ...entry, version: z.number().int(), replaces },
    async ({ collection, name, version, replaces: seen }, { operator }) =>
      (await operator.vault()).restore(collection, name, version, seen),
  ),

  'vault.import': gatewayChannel(
    { collection: slugField, bytes: z.instanceof(Uint8Array), encoding: idField.optional() },
    async ({ collection, bytes, encoding }, { operator }) => {
      const file = readEnvFile(bytes, encoding);
      bytes.fill(0);
      const { same, warnings } = await importEnvFile(await operator.vault(), collection, file);
      return { imported: file.values.size - same.length, unchanged: same.length, warnings };
    },
  ),

  /** The words for a device's keys, which the grant must then name. */
  'vault.checkWords': gatewayChannel({ deviceId: idField }, async ({ deviceId }, { operator }) =>
    operator.wordsFor(await operator.call('devices.find', { id: deviceId })),
  ),

  'vault.grant': gatewayChannel(
    {
      deviceId: idField,
      collections: collectionsField,
      use: collectionsField.default([]),
      checkWords: z.string().max(256),
    },
    async ({ deviceId, collections, use, checkWords }, { operator }) => {
      const device = await operator.call('devices.find', { id: deviceId });
      if (!sameWords(checkWords, operator.wordsFor(device))) throw wordsDiffer();
      if (use.length > 0) await grantUse(operator, device, use);
      if (collections.length > 0) await (await operator.vault()).grant(device, collections);
    },
  ),

  'vault.revoke': gatewayChannel({ recipient: ageRecipientField }, ({ recipient }, watch, { decisions }) =>
    decisions.revokeRecipient(watch, recipient),
  ),

  'vault.rekey': gatewayChannel({}, (_, watch, { decisions }) => decisions.rekey(watch)),
  'vault.vouch': gatewayChannel({}, (_, watch, { decisions }) => decisions.vouch(watch)),

  'vault.mark': gatewayChannel(
    { ...entry, mark: z.enum(['not-secret', 'changed']) },
    async ({ collection, name, mark }, { operator }) =>
      (await operator.vault()).mark(collection, [name], mark),
  ),
};
