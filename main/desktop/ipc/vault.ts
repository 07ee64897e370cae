import * as z from 'zod';
import type { GatewayWatch } from '../../client/control/gateway-watch';
import { sideEffects, storeSecrets } from '../../client/owner/import';
import { entryNameField, slugField } from '../../protocol/fields';
import { LIMITS, TIMES } from '../../protocol/limits';
import { DEFAULT_COLLECTION } from '../../protocol/records/vault';
import { vaultOverview } from '../../vault/reader/overview';
import { copyForAWhile } from '../ui/clipboard';
import { gatewayChannel } from './channel';

const entry = { collection: slugField, name: entryNameField };
/** The version that the user was looking at, or 0 for a new secret. */
const replaces = z.number().int().min(0);
const offlineMs = z.number().int().min(0).max(TIMES.longestOffline);

/** Decrypts a secret as text. The window gets it only for Reveal; copying happens in this process. */
async function readText(
  { operator }: GatewayWatch,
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
  'vault.setUp': gatewayChannel({ offline: z.boolean() }, async ({ offline }, watch, { recovery }) => {
    await recovery.setUpVault(watch);
    if (offline) await (await watch.operator.vault()).setOffline(DEFAULT_COLLECTION, TIMES.usualOffline);
  }),
  'vault.offlineTimes': gatewayChannel({}, async (_, { operator }) =>
    (await operator.vault()).offlineTimes(),
  ),
  'vault.setOffline': gatewayChannel(
    { collection: entry.collection, ms: offlineMs },
    async ({ collection, ms }, { operator }) => (await operator.vault()).setOffline(collection, ms),
  ),
  'vault.reveal': gatewayChannel(entry, (secret, watch) => readText(watch, secret)),
  'vault.copy': gatewayChannel(entry, async (secret, watch) => copyForAWhile(await readText(watch, secret))),

  'vault.set': gatewayChannel(
    { ...entry, value: z.string(), replaces, protect: z.boolean().optional() },
    async ({ collection, name, value, replaces, protect }, { operator }) => {
      const { results, notes } = await storeSecrets(
        await operator.vault(),
        [{ name, value: new TextEncoder().encode(value) }],
        {
          collection,
          protect: protect ? 'all' : undefined,
          expected: new Map([[name, replaces]]),
        },
      );
      const [stored] = results;
      return {
        collection: stored?.collection ?? collection,
        changed: stored?.changed === true,
        notes: [...(stored?.warnings ?? []), ...notes],
      };
    },
  ),

  'vault.setRemoved': gatewayChannel(
    {
      secrets: z.array(z.strictObject({ ...entry, seen: replaces })).max(LIMITS.vaultFiles),
      removed: z.boolean(),
    },
    async ({ secrets, removed }, { operator }) => (await operator.vault()).setRemoved(secrets, removed),
  ),

  'vault.restore': gatewayChannel(
    { ...entry, version: z.number().int(), replaces },
    async ({ collection, name, version, replaces: seen }, { operator }) =>
      sideEffects(await (await operator.vault()).restore(collection, name, version, seen)),
  ),

  'vault.move': gatewayChannel(
    {
      moves: z
        .array(
          z.strictObject({
            from: z.strictObject(entry),
            to: z.strictObject(entry),
            seen: replaces.optional(),
          }),
        )
        .max(LIMITS.vaultFiles),
    },
    async ({ moves }, { operator }) => {
      const moved = await (await operator.vault()).move(moves);
      return {
        places: moved.given.map(({ collection, name }) => ({ collection, name })),
        notes: [...moved.doubts, ...sideEffects(moved)],
      };
    },
  ),

  'vault.createCollection': gatewayChannel(
    { collection: slugField, offlineMs },
    async (wanted, { operator }) =>
      (await operator.vault()).createCollection(wanted.collection, wanted.offlineMs),
  ),

  'vault.backUp': gatewayChannel({}, (_, watch, { recovery }) => recovery.backUp(watch)),
  'vault.addRecovery': gatewayChannel({}, (_, watch, { recovery }) => recovery.addKey(watch)),
  'vault.rekey': gatewayChannel({}, (_, watch, { decisions }) => decisions.rekey(watch)),
  'vault.vouch': gatewayChannel({}, (_, watch, { recovery }) => recovery.vouch(watch)),

  'vault.mark': gatewayChannel(
    { ...entry, mark: z.enum(['not-secret', 'changed']).optional() },
    async ({ collection, name, mark }, { operator }) =>
      (await operator.vault()).mark(collection, [name], mark),
  ),
};
