import * as z from 'zod';
import { Signal } from '../platform/emitter';
import { DEFAULT_GATEWAY_SETTINGS, gatewaySettingFields } from '../protocol/records/settings';
import { departureSchema } from '../protocol/records/vault';
import type { Database, Transaction } from './sql/database';
import { Records } from './sql/records';

export const storedSettingsSchema = z
  .object({
    ...gatewaySettingFields,
    /** The key that devices pin, and that signs the first record of the vault's log. */
    ownerKey: z.string(),
    /** A hash of the key that signs tokens, to notice when it has been changed. */
    signingKeyId: z.string(),
    signingKeyFromEnv: z.boolean(),
    /** The port that was picked for the network, kept so that devices find it again. */
    lanPort: z.number(),
    /** Recipients that the next re-key removes from the vault, although their devices are not revoked. */
    withdrawn: z.array(z.string()),
    /**
     * For each collection, the epoch that the last restored backup had. Nothing is written under it again.
     */
    restoredEpochs: z.array(z.tuple([z.string(), z.number()])),
    /**
     * The revoked devices and recipients that the last restore readmitted, with times, so that a later
     * restore can undo that.
     */
    returned: z.array(z.tuple([z.string(), z.number()])),
    /** Readers that the vault had after the restored backup was made, which its log therefore lacks. */
    forgotten: z.array(departureSchema().extend({ displayName: z.string() })),
  })
  .partial();
export type StoredSettings = z.output<typeof storedSettingsSchema>;

/** The gateway's settings, stored in its database and mirrored in memory. */
export class Settings {
  readonly changed = new Signal();

  private constructor(private readonly records: Records<StoredSettings>) {}

  static async load(database: Database): Promise<Settings> {
    return new Settings(await Records.load(database, 'settings', storedSettingsSchema));
  }

  get current() {
    return { ...DEFAULT_GATEWAY_SETTINGS, ...this.records.get('gateway') };
  }

  async change(tx: Transaction, changes: StoredSettings): Promise<void> {
    await this.records.put(tx, 'gateway', { ...this.records.get('gateway'), ...changes });
    tx.afterCommit(() => this.changed.emit());
  }
}
