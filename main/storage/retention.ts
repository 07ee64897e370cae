import { DAY, LIMITS } from '../protocol/limits';
import { nextId } from './database';
import type { Sql } from './tables';

/**
 * Deletes log entries that are older than `days`. The newest rows stay whatever their age, so a clock that jumps
 * cannot empty a log. So does each device's last fetch of each secret, which the list of exposed ones needs.
 */
export async function trimLogs(sql: Sql, now: number, days: number): Promise<void> {
  const nextUse = await nextId(sql, 'broker_log');
  await sql
    .deleteFrom('broker_log')
    .where('id', '<', nextUse - LIMITS.brokerLogRows)
    .execute();
  if (days === 0) return;
  const before = now - days * DAY;
  await sql
    .deleteFrom('broker_log')
    .where('at', '<', before)
    .where('id', '<', nextUse - LIMITS.logRowsKept)
    .execute();
  await sql
    .deleteFrom('audit')
    .where('at', '<', before)
    .where('id', '<', (await nextId(sql, 'audit')) - LIMITS.logRowsKept)
    .execute();
  const lastFetches = sql
    .selectFrom('vault_access')
    .select((row) => row.fn.max('id').as('id'))
    .groupBy(['device_id', 'collection', 'name']);
  await sql
    .deleteFrom('vault_access')
    .where('at', '<', before)
    .where('id', '<', (await nextId(sql, 'vault_access')) - LIMITS.logRowsKept)
    .where('id', 'not in', lastFetches)
    .execute();
}
