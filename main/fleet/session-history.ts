import * as z from 'zod';
import { Alarm, type Clock } from '../platform/clock';
import { Signal } from '../platform/emitter';
import { ClawdiaError } from '../protocol/errors';
import { LIMITS, SECOND } from '../protocol/limits';
import { type Chunk, ENDINGS, endOf } from '../protocol/records/sessions';
import { findNamed } from '../protocol/text/find-named';
import { addTo } from '../protocol/text/groups';
import { label } from '../protocol/text/text';
import type { Database, Transaction } from '../storage/sql/database';
import { Records } from '../storage/sql/records';
import { chunksFrom, deleteChunks, storeChunks } from './session-output';

const sessionSchema = z.object({
  sessionId: z.string(),
  deviceId: z.string(),
  displayName: z.string(),
  harness: z.string(),
  /** The start of the prompt. */
  title: z.string(),
  /** The whole prompt. Absent from sessions started by version 0.1. */
  prompt: z.string().optional(),
  startedBy: z.string(),
  startedAtMs: z.number(),
  endedAtMs: z.number().optional(),
  state: z.enum(['running', ...ENDINGS]),
  code: z.number().nullable(),
  message: z.string().optional(),
  /** The end of the output, with stdout and stderr interleaved. */
  tail: z.string(),
  /** The byte offset of the end of the output received so far. */
  received: z.number().optional(),
  /**
   * Set only for a keep-running session, which outlives its device link. It holds what the gateway needs to
   * take the session up again after a restart.
   */
  kept: z
    .object({ timeoutMs: z.number(), starterId: z.string().optional(), ending: z.enum(ENDINGS).optional() })
    .optional(),
});
export type Session = z.output<typeof sessionSchema>;

const GATHER_MS = 50;

/** Stores recent sessions and the end of their output. Output is saved in batches, not chunk by chunk. */
export class SessionHistory {
  readonly changed = new Signal();
  /** Sessions with changes that have not been written to the database yet. */
  private readonly unsaved = new Map<string, Session>();
  private readonly unsavedChunks = new Map<string, Chunk[]>();
  private readonly waiting: (() => void)[] = [];
  private readonly saving: Alarm;

  private constructor(
    private readonly records: Records<Session>,
    private readonly database: Database,
    clock: Clock,
  ) {
    this.saving = new Alarm(clock, () => void this.save());
    for (const session of records.all()) {
      if (session.state !== 'running') continue;
      if (session.kept?.ending)
        this.update({ ...session, state: session.kept.ending, endedAtMs: clock.now() });
      else if (!session.kept)
        this.update({ ...session, state: 'interrupted', message: 'The gateway stopped while it ran.' });
    }
  }

  static async load(database: Database, clock: Clock): Promise<SessionHistory> {
    return new SessionHistory(await Records.load(database, 'sessions', sessionSchema), database, clock);
  }

  /** Newest first. */
  list(): Session[] {
    return this.records
      .all()
      .map((stored) => this.unsaved.get(stored.sessionId) ?? stored)
      .sort((a, b) => b.startedAtMs - a.startedAtMs);
  }

  has(sessionId: string): boolean {
    return this.records.get(sessionId) !== undefined;
  }

  find(typed: string): Session {
    const session = findNamed(this.list(), typed, ({ sessionId }) => ({ ids: [sessionId] }));
    if (!session)
      throw new ClawdiaError(
        'NOT_FOUND',
        `No session matches "${label(typed)}".`,
        '`clawdia sessions list` shows them.',
      );
    return session;
  }

  async add(tx: Transaction, session: Session): Promise<void> {
    const ended = this.list().filter(({ state }) => state !== 'running');
    const old = ended.slice(LIMITS.sessionsKept - 1);
    let bytes = 0;
    const crowdedOut = ended.filter((one) => {
      bytes += one.kept ? Math.min(one.received ?? 0, LIMITS.sessionOutputBytes) : 0;
      return one.kept && (bytes > LIMITS.endedOutputBytes || old.includes(one));
    });
    await deleteChunks(
      tx.sql,
      crowdedOut.map(({ sessionId }) => sessionId),
    );
    await this.records.deleteAll(
      tx,
      old.map(({ sessionId }) => sessionId),
    );
    await this.records.put(tx, session.sessionId, session);
    tx.afterCommit(() => this.changed.emit());
  }

  append(session: Session, chunk: Chunk): Session {
    const { sessionId, kept, tail, received = 0 } = session;
    if (kept) addTo(this.unsavedChunks, sessionId, chunk);
    return this.update({
      ...session,
      tail: lastOf(tail + chunk.data),
      received: kept ? endOf(chunk) : received + Buffer.byteLength(chunk.data),
    });
  }

  /** Resolves once every change made so far is in the database. Concurrent callers share one write. */
  stored(): Promise<void> {
    if (this.unsaved.size === 0) return Promise.resolve();
    this.saving.within(GATHER_MS);
    return new Promise((resolve) => this.waiting.push(resolve));
  }

  /**
   * Returns a session's output from byte offset `from`. If no chunks are stored, as for a session that ends
   * with its link, it falls back to the session's `tail`.
   */
  async outputOf(session: Session, from: number) {
    const { sessionId, kept, tail } = session;
    const bytes = Buffer.from(tail);
    const { received = bytes.length } = session;
    const pending = this.unsavedChunks.has(sessionId);
    const stored = kept ? await chunksFrom(this.database.sql, sessionId, from) : [];
    let next = from;
    const chunks = stored.map(({ at, stream, data }) => {
      const afterGap = at > next || undefined;
      next = endOf({ at, data });
      return { stream, data, afterGap };
    });
    if (chunks.length === 0 && !pending && from < received) {
      const lacking = received - from;
      const data = kept && from > 0 ? '' : bytes.toString('utf8', Math.max(0, bytes.length - lacking));
      const whole = kept ? from === 0 && bytes.length < LIMITS.sessionTailBytes - 3 : lacking <= bytes.length;
      chunks.push({ stream: 'stdout', data, afterGap: !whole || undefined });
      next = received;
    }
    return { chunks, next, ended: session.state !== 'running' && next >= received };
  }

  update(session: Session): Session {
    this.unsaved.set(session.sessionId, session);
    this.saving.within(2 * SECOND);
    this.changed.emit();
    return session;
  }

  async save(): Promise<void> {
    if (this.unsaved.size === 0) return;
    const write = this.database.write(async (tx) => {
      // Rows and chunks are snapshotted together, so that a stored row's `received` matches the stored
      // output.
      const rows = [...this.unsaved];
      const output = [...this.unsavedChunks].map(([id, chunks]) => [id, chunks.slice()] as const);
      const served = this.waiting.length;
      await this.records.putAll(tx, rows);
      for (const [id, chunks] of output) await storeChunks(tx.sql, id, chunks);
      tx.afterCommit(() => {
        for (const [id, session] of rows) if (this.unsaved.get(id) === session) this.unsaved.delete(id);
        for (const [id, { length }] of output) {
          this.unsavedChunks.get(id)?.splice(0, length);
          if (this.unsavedChunks.get(id)?.length === 0) this.unsavedChunks.delete(id);
        }
        for (const resolve of this.waiting.splice(0, this.unsaved.size > 0 ? served : Infinity)) resolve();
        if (output.length > 0) this.changed.emit();
      });
    });
    await write.catch(() => this.saving.within(10 * SECOND));
  }

  async close(): Promise<void> {
    this.saving.stop();
    await this.save();
  }
}

/** Returns at most the last `sessionTailBytes` bytes of a text, without splitting a character. */
function lastOf(text: string): string {
  const bytes = Buffer.from(text.slice(-LIMITS.sessionTailBytes).replace(/^[\udc00-\udfff]/, ''));
  let from = Math.max(0, bytes.length - LIMITS.sessionTailBytes);
  while (((bytes[from] ?? 0) & 0xc0) === 0x80) from++;
  return bytes.toString('utf8', from);
}
