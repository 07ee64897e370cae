import * as z from 'zod';
import { LIMITS } from '../limits';

export function pageSizeField() {
  return z.number().int().min(1).max(LIMITS.pageRows);
}

/** Collects up to `limit` rows of a log that is served a page at a time, newest first. */
export async function newestFirst<Row extends { id: number }>(
  limit: number,
  page: (from: { limit: number; before?: number }) => Promise<{ entries: Row[] }>,
): Promise<Row[]> {
  const rows: Row[] = [];
  while (rows.length < limit) {
    const wanted = Math.min(limit - rows.length, LIMITS.pageRows);
    const { entries } = await page({ limit: wanted, before: rows.at(-1)?.id });
    rows.push(...entries);
    if (entries.length < wanted) break;
  }
  return rows;
}
