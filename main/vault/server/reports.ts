import type { Devices } from '../../membership/devices';
import type { Exposure } from '../../protocol/methods/vault';
import type { Sql } from '../../storage/schema';
import { isOwner, liveVersions, readableBy } from '../state';
import { fetchedBy, lastAccess } from './access-log';
import type { Keeper } from './keeper';

/** The secrets that revoked devices were able to read, until each is changed. A re-key cannot make them forget. */
export async function exposures(
  vault: Keeper,
  devices: Devices,
  sql: Sql,
  only?: string,
): Promise<Exposure[]> {
  const cutOff = vault.cutOff();
  const fetched = new Map<string, Set<string>>();
  const found: Exposure[] = [];
  for (const [collection, content] of vault.store.state.collections) {
    const awaitingRekey = cutOff
      .filter(({ recipient }) => content.readers.has(recipient))
      .flatMap(({ deviceId }) => deviceId ?? []);
    for (const { name, exposedTo: revoked } of liveVersions(content)) {
      const exposedTo = [];
      for (const deviceId of new Set([...revoked, ...awaitingRekey])) {
        if (only && deviceId !== only) continue;
        const names = fetched.get(deviceId) ?? (await fetchedBy(sql, deviceId));
        fetched.set(deviceId, names);
        exposedTo.push({
          deviceId,
          displayName: devices.get(deviceId)?.displayName ?? 'a recovery key',
          fetched: names.has(`${collection}/${name}`),
        });
      }
      if (exposedTo.length > 0) found.push({ collection, name, exposedTo });
    }
  }
  return found;
}

/** Every recipient there has been, with the names that the `vault recipients` command prints. */
export async function recipientRows(vault: Keeper, devices: Devices, sql: Sql) {
  const { state } = vault.store;
  const lastUse = await lastAccess(sql);
  return [...state.recipients.values(), ...state.revoked].map((row) => ({
    kind: row.kind,
    pubkey: row.recipient,
    device_id: row.deviceId ?? null,
    revoked_at: row.revokedAt === undefined ? null : new Date(row.revokedAt).toISOString(),
    displayName: devices.get(row.deviceId)?.displayName ?? 'Recovery key',
    owner: isOwner(row),
    collections: row.revokedAt === undefined ? readableBy(state, row.recipient) : [],
    lastUsedAtMs: lastUse.get(row.deviceId ?? 'recovery') ?? null,
  }));
}
