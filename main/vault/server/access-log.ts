import { sql as raw } from 'kysely';
import { DAY, TIMES } from '../../protocol/limits';
import type { CopyRead, Fetch } from '../../protocol/records/vault';
import { batches, nextId, type Transaction } from '../../storage/sql/database';
import type { Sql } from '../../storage/sql/tables';
import { holdsText } from '../../storage/sql/text-search';

/** Fetches of one version by one device, from `at` to `lastAt`. */
type Reads = Omit<CopyRead, 'collection'>;

/** Merges each read into that day's access-log row for the same version, or inserts a new row. */
async function fold(
  sql: Sql,
  row: { device_id: string; collection: string; kind: string },
  day: number,
  all: Reads[],
) {
  for (const reads of batches(all)) {
    const today = await sql
      .selectFrom('vault_access')
      .select(['id', 'name', 'version', 'at', 'span'])
      .where((has) => has.and(row))
      .where('at', '>=', day * DAY)
      .where('at', '<', (day + 1) * DAY)
      .where(
        'name',
        'in',
        reads.map(({ name }) => name),
      )
      .execute();
    const known = new Map(today.map((one) => [`${one.name}/${one.version}`, one]));
    const repeats = new Map<string, { lastAt: number; count: number; ids: number[] }>();
    const fresh = new Map<string, Reads>();
    for (const read of reads) {
      const { name, version, lastAt, count } = read;
      const before = known.get(`${name}/${version}`);
      if (!before) fresh.set(`${name}/${version}`, read);
      // A device resends an offline report whose reply was lost, so reads already counted are skipped.
      else if (row.kind !== 'offline' || lastAt > before.at + before.span) {
        const alike = repeats.get(`${lastAt}/${count}`) ?? { lastAt, count, ids: [] };
        alike.ids.push(before.id);
        repeats.set(`${lastAt}/${count}`, alike);
      }
    }
    for (const { lastAt, count, ids } of repeats.values()) {
      await sql
        .updateTable('vault_access')
        .set((old) => ({ count: old('count', '+', count), span: old(old.val(lastAt), '-', old.ref('at')) }))
        .where('id', 'in', ids)
        .execute();
    }
    if (fresh.size === 0) continue;
    const first = await nextId(sql, 'vault_access');
    const rows = [...fresh.values()].map(({ name, version, at, lastAt, count }, index) => ({
      ...row,
      id: first + index,
      name,
      version,
      at,
      count,
      span: lastAt - at,
    }));
    await sql.insertInto('vault_access').values(rows).execute();
  }
}

export function recordAccess(
  { sql }: Transaction,
  at: number,
  deviceId: string,
  { collection, entries, toKeep }: Fetch,
) {
  const reads = entries.map((entry) => ({ ...entry, at, lastAt: at, count: 1 }));
  return fold(
    sql,
    { device_id: deviceId, collection, kind: toKeep ? 'kept' : 'fetched' },
    Math.floor(at / DAY),
    reads,
  );
}

/**
 * Logs the reads that a device reports from its offline copy. Versions newer than it has fetched are ignored,
 * and times are clamped to the period in which a copy could have been in use.
 */
export async function recordCopyReads(
  { sql }: Transaction,
  now: number,
  deviceId: string,
  reported: CopyRead[],
) {
  const fetched = await sql
    .selectFrom('vault_access')
    .select((row) => ['collection', 'name', row.fn.max('version').as('version')])
    .where('device_id', '=', deviceId)
    .groupBy(['collection', 'name'])
    .execute();
  const newest = new Map(fetched.map(({ collection, name, version }) => [`${collection}/${name}`, version]));
  const within = (time: number) => Math.min(Math.max(time, now - TIMES.longestOffline), now);
  for (const { collection, ...read } of reported) {
    if (read.version > (newest.get(`${collection}/${read.name}`) ?? 0)) continue;
    const at = within(read.at);
    const row = { device_id: deviceId, collection, kind: 'offline' };
    await fold(sql, row, Math.floor(at / DAY), [{ ...read, at, lastAt: Math.max(at, within(read.lastAt)) }]);
  }
}

interface AccessQuery {
  limit: number;
  before?: number;
  onlyBy?: string;
  /** Matches rows whose `collection/name` contains the text, or that belong to one of these devices. */
  search?: { text: string; deviceIds: string[] };
}

/** Newest first. */
export function listAccess(
  sql: Sql,
  { limit, before = Number.MAX_SAFE_INTEGER, onlyBy, search }: AccessQuery,
) {
  return sql
    .selectFrom('vault_access')
    .select(['id', 'at', 'device_id as deviceId', 'collection', 'name', 'version', 'count', 'kind'])
    .select((row) => row('at', '+', row.ref('span')).as('lastAt'))
    .where('id', '<', before)
    .$if(onlyBy !== undefined, (query) => query.where('device_id', '=', onlyBy ?? ''))
    .where((row) =>
      search
        ? row.or([
            holdsText(raw`collection || '/' || name`, search.text),
            row('device_id', 'in', [...search.deviceIds, '']),
          ])
        : row.and([]),
    )
    .orderBy('id', 'desc')
    .limit(limit)
    .execute();
}

export async function lastAccess(sql: Sql): Promise<Map<string, number>> {
  const rows = await sql
    .selectFrom('vault_access')
    .select((row) => ['device_id', row.fn.max(row('at', '+', row.ref('span'))).as('at')])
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

export function fetchesOf(sql: Sql, collection: string, names: string[]) {
  return sql
    .selectFrom('vault_access')
    .select((row) => [
      'name',
      'device_id as deviceId',
      row.fn.max(row('at', '+', row.ref('span'))).as('lastAt'),
    ])
    .where('collection', '=', collection)
    .where('name', 'in', [...names, ''])
    .groupBy(['name', 'device_id'])
    .execute();
}
