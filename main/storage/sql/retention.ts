import { DAY, LIMITS } from '../../protocol/limits';
import { nextId } from './database';
import type { Sql } from './tables';

/**
 * Deletes log entries older than `days`. The newest rows are always kept, so a clock jump cannot empty a log.
 * Each device's last fetch of each secret is kept too, for the list of exposed secrets.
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
