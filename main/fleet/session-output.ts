// Database storage for the output of keep-running sessions, which outlive their device links.
import { LIMITS } from '../protocol/limits';
import { type Chunk, endOf } from '../protocol/records/sessions';
import { batches } from '../storage/sql/database';
import type { Sql } from '../storage/sql/tables';

/** Stores chunks, and deletes the session's chunks that start before its last `sessionOutputBytes` bytes. */
export async function storeChunks(sql: Sql, sessionId: string, chunks: Chunk[]): Promise<void> {
  // The data is stored as JSON, because PostgreSQL's text type cannot hold a NUL.
  const rows = chunks.map(({ at, stream, data }) => ({
    session_id: sessionId,
    at,
    stream,
    data: JSON.stringify(data),
  }));
  for (const batch of batches(rows)) await sql.insertInto('session_output').values(batch).execute();
  await sql
    .deleteFrom('session_output')
    .where('session_id', '=', sessionId)
    .where('at', '<', Math.max(0, ...chunks.slice(-1).map(endOf)) - LIMITS.sessionOutputBytes)
    .execute();
}

export async function deleteChunks(sql: Sql, sessionIds: string[]): Promise<void> {
  for (const batch of batches(sessionIds))
    await sql.deleteFrom('session_output').where('session_id', 'in', batch).execute();
}

/** Reads about `sessionWindowBytes` of output, starting with the first chunk at or after offset `from`. */
export async function chunksFrom(sql: Sql, sessionId: string, from: number): Promise<Chunk[]> {
  const stored = sql
    .selectFrom('session_output')
    .where('session_id', '=', sessionId)
    .where('at', '>=', from)
    .orderBy('at');
  const first = await stored.select('at').limit(1).executeTakeFirst();
  if (!first) return [];
  const rows = await stored
    .select(['at', 'stream', 'data'])
    .where('at', '<', first.at + LIMITS.sessionWindowBytes)
    .execute();
  return rows.map(({ at, stream, data }) => ({
    at,
    stream: stream === 'stderr' ? 'stderr' : 'stdout',
    data: JSON.parse(data),
  }));
}
