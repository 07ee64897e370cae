import * as z from 'zod';
import { Alarm, type Clock } from '../platform/clock';
import { Signal } from '../platform/signal';
import { ClawdiaError } from '../protocol/errors';
import { LIMITS, SECOND } from '../protocol/limits';
import { pick } from '../protocol/pick';
import { ENDINGS } from '../protocol/sessions';
import { label } from '../protocol/text';
import type { Database, Transaction } from '../storage/database';
import { Records } from '../storage/records';

const sessionSchema = z.object({
  sessionId: z.string(),
  deviceId: z.string(),
  displayName: z.string(),
  harness: z.string(),
  /** The start of the prompt. */
  title: z.string(),
  startedBy: z.string(),
  startedAtMs: z.number(),
  endedAtMs: z.number().optional(),
  state: z.enum(['running', ...ENDINGS]),
  code: z.number().nullable(),
  message: z.string().optional(),
  /** The last of the output, both streams together. */
  tail: z.string(),
});
export type Session = z.output<typeof sessionSchema>;

/** Recent sessions with the ends of their output. Output is saved now and then, not chunk by chunk. */
export class SessionHistory {
  readonly changed = new Signal();
  /** Sessions that are ahead of their stored rows. */
  private readonly unsaved = new Map<string, Session>();
  private readonly saving: Alarm;

  private constructor(
    private readonly records: Records<Session>,
    private readonly database: Database,
    clock: Clock,
  ) {
    this.saving = new Alarm(clock, () => void this.save());
    for (const session of records.all()) {
      if (session.state === 'running')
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
    const session = pick(this.list(), typed, ({ sessionId }) => ({ ids: [sessionId] }));
    if (!session)
      throw new ClawdiaError(
        'NOT_FOUND',
        `No session matches "${label(typed)}".`,
        '`clawdia sessions list` shows them.',
      );
    return session;
  }

  async add(tx: Transaction, session: Session): Promise<void> {
    const old = this.list()
      .filter(({ state }) => state !== 'running')
      .slice(LIMITS.sessionsKept - 1);
    await this.records.deleteAll(
      tx,
      old.map(({ sessionId }) => sessionId),
    );
    await this.records.put(tx, session.sessionId, session);
    tx.afterCommit(() => this.changed.emit());
  }

  append(session: Session, output: string): Session {
    return this.update({ ...session, tail: lastOf(session.tail + output) });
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
      const rows = [...this.unsaved];
      await this.records.putAll(tx, rows);
      tx.afterCommit(() => {
        for (const [id, session] of rows) if (this.unsaved.get(id) === session) this.unsaved.delete(id);
      });
    });
    await write.catch(() => this.saving.within(10 * SECOND));
  }

  async close(): Promise<void> {
    this.saving.stop();
    await this.save();
  }
}

/** The end of a text, within the limit in bytes and cut between characters. */
function lastOf(text: string): string {
  const bytes = Buffer.from(text.slice(-LIMITS.sessionTailBytes).replace(/^[\udc00-\udfff]/, ''));
  let from = Math.max(0, bytes.length - LIMITS.sessionTailBytes);
  while (((bytes[from] ?? 0) & 0xc0) === 0x80) from++;
  return bytes.toString('utf8', from);
}
