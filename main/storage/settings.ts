import * as z from 'zod';
import { Signal } from '../platform/signal';
import { DEFAULT_GATEWAY_SETTINGS, gatewaySettingFields } from '../protocol/settings';
import type { Database, Transaction } from './database';
import { Records } from './records';

const storedSchema = z
  .object({
    ...gatewaySettingFields,
    /** The key that devices pin, and that signs the first record of the vault's log. */
    ownerKey: z.string(),
    /** A hash of the key that signs tokens, to notice when it has been changed. */
    signingKeyId: z.string(),
    signingKeyFromEnv: z.boolean(),
    /** The port that was picked for the network, kept so that devices find it again. */
    lanPort: z.number(),
  })
  .partial();
type Stored = z.output<typeof storedSchema>;

export class Settings {
  readonly changed = new Signal();

  private constructor(private readonly records: Records<Stored>) {}

  static async load(database: Database): Promise<Settings> {
    return new Settings(await Records.load(database, 'settings', storedSchema));
  }

  get current() {
    return { ...DEFAULT_GATEWAY_SETTINGS, ...this.records.get('gateway') };
  }

  async change(tx: Transaction, changes: Stored): Promise<void> {
    await this.records.put(tx, 'gateway', { ...this.records.get('gateway'), ...changes });
    tx.afterCommit(() => this.changed.emit());
  }
}
