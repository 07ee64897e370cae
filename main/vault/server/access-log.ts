import type { Fetch } from '../../protocol/vault';
import { batches, nextId, type Transaction } from '../../storage/database';
import type { Sql } from '../../storage/schema';

export async function recordAccess(
  { sql }: Transaction,
  at: number,
  deviceId: string,
  { collection, entries }: Fetch,
): Promise<void> {
  if (entries.length === 0) return;
  const first = await nextId(sql, 'vault_access');
  const rows = entries.map((entry, index) => ({
    id: first + index,
    at,
    device_id: deviceId,
    collection,
    ...entry,
  }));
  for (const batch of batches(rows)) await sql.insertInto('vault_access').values(batch).execute();
}

/** Newest first. */
export function listAccess(sql: Sql, limit: number, before = Number.MAX_SAFE_INTEGER, onlyBy?: string) {
  return sql
    .selectFrom('vault_access')
    .select(['id', 'at', 'device_id as deviceId', 'collection', 'name', 'version'])
    .where('id', '<', before)
    .$if(onlyBy !== undefined, (query) => query.where('device_id', '=', onlyBy ?? ''))
    .orderBy('id', 'desc')
    .limit(limit)
    .execute();
}

export async function lastAccess(sql: Sql): Promise<Map<string, number>> {
  const rows = await sql
    .selectFrom('vault_access')
    .select((row) => ['device_id', row.fn.max('at').as('at')])
    .groupBy('device_id')
    .execute();
  return new Map(rows.map(({ device_id, at }) => [device_id, at]));
}

/** Every `collection/name` of which a device has fetched some version. */
export async function fetchedBy(sql: Sql, deviceId: string): Promise<string[]> {
  const rows = await sql
    .selectFrom('vault_access')
    .select(['collection', 'name'])
    .distinct()
    .where('device_id', '=', deviceId)
    .execute();
  return rows.map(({ collection, name }) => `${collection}/${name}`);
}
