import type { GatewaySettings } from '../protocol/records/settings';
import type { Actor } from '../storage/audit';
import type { Hub } from './hub';

/**
 * Stores and audits a change of settings. The network is switched on first, so that a failure to listen stores
 * nothing.
 */
export async function changeSettings(
  {
    audit,
    database,
    network,
    settings,
    vault,
  }: Pick<Hub, 'audit' | 'database' | 'network' | 'settings' | 'vault'>,
  actor: Actor,
  changes: Partial<GatewaySettings>,
): Promise<void> {
  vault.checkCollections(changes.sshProofCollections ?? []);
  if (changes.network) await network.switchTo(true);
  await database.write(async (tx) => {
    await settings.change(tx, changes);
    for (const [name, value] of Object.entries(changes))
      await audit.record(tx, actor, 'settings.changed', { id: name, name }, JSON.stringify(value));
  });
  if (changes.network === false) await network.switchTo(false);
}
