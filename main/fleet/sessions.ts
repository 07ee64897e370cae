import { randomUUID } from 'node:crypto';
import * as z from 'zod';
import { type Devices, liveGrant } from '../membership/devices';
import { Alarm, type Cancel, type Clock } from '../platform/clock';
import { Signal } from '../platform/signal';
import type { Signer } from '../platform/signing';
import { ClawdiaError } from '../protocol/errors';
import { LIMITS, SECOND } from '../protocol/limits';
import { pick } from '../protocol/pick';
import { startProof } from '../protocol/proofs';
import { ENDINGS, type Exit, type Needs, type Start, type Stream } from '../protocol/sessions';
import { label } from '../protocol/text';
import type { Actor, Audit } from '../storage/audit';
import type { Database } from '../storage/database';
import { Records } from '../storage/records';
import type { Link, Presence } from './presence';
import { type Schedule, schedule } from './scheduler';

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

/** Whoever started a session, if they stay to read it. */
export interface Reader {
  started(session: Session): void;
  /** Resolves when the reader has taken the text. The harness is held back until it has. */
  output(sessionId: string, stream: Stream, data: string): Promise<void>;
  exit(sessionId: string, exit: Exit): void;
}

interface Run {
  session: Session;
  link: Link;
  starterId?: string;
  reader?: Reader;
  /** What the gateway has asked for, which outranks the reason that the device gives. */
  ending?: Exit['reason'];
  timers: Cancel[];
}

interface Parts {
  database: Database;
  devices: Devices;
  presence: Presence;
  audit: Audit;
  clock: Clock;
  owner(): Signer | undefined;
}

/** How long a device has to report the exit that it was told to bring about. */
const EXIT_GRACE_MS = 10 * SECOND;

/** Work on devices. A session is sent once, over one link, and ends with that link. */
export class Sessions {
  readonly changed = new Signal();
  private readonly runs = new Map<string, Run>();
  /** Sessions that are ahead of their stored rows. */
  private readonly unsaved = new Map<string, Session>();
  private readonly saving: Alarm;

  private constructor(
    private readonly records: Records<Session>,
    private readonly parts: Parts,
  ) {
    this.saving = new Alarm(parts.clock, () => void this.save());
    parts.devices.changed.on((device) => this.endRevoked(device.deviceId));
    for (const session of records.all()) {
      if (session.state === 'running')
        this.update({ ...session, state: 'interrupted', message: 'The gateway stopped while it ran.' });
    }
  }

  static async load(parts: Parts): Promise<Sessions> {
    return new Sessions(await Records.load(parts.database, 'sessions', sessionSchema), parts);
  }

  get running(): number {
    return this.runs.size;
  }

  /** Newest first. */
  list(): Session[] {
    return this.records
      .all()
      .map((stored) => this.unsaved.get(stored.sessionId) ?? stored)
      .sort((a, b) => b.startedAtMs - a.startedAtMs);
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

  plan(needs: Needs): Schedule {
    const { devices, presence } = this.parts;
    const running = new Map<string, number>();
    for (const { session } of this.runs.values())
      running.set(session.deviceId, (running.get(session.deviceId) ?? 0) + 1);
    const candidates = (needs.deviceId ? [devices.find(needs.deviceId)] : devices.members())
      .filter((device) => liveGrant(device, 'node'))
      .map(({ deviceId, displayName }) => ({
        deviceId,
        displayName,
        heartbeat: presence.latest(deviceId)?.heartbeat,
        running: running.get(deviceId) ?? 0,
      }));
    return schedule(candidates, { ...needs, deviceId: undefined });
  }

  /** The best device for the work, with its link, or an error that says why each cannot take it. */
  choose(needs: Needs) {
    const {
      eligible: [best],
      unfit,
    } = this.plan(needs);
    const report = best && this.parts.presence.latest(best.deviceId);
    if (best && report) return { ...best, link: report.link, linkNonce: report.heartbeat.linkNonce ?? '' };
    const reasons = unfit.slice(0, LIMITS.pageRows);
    const hint = reasons
      .slice(0, 20)
      .map(({ displayName, reason }) => `${displayName}: ${reason}.`)
      .join('\n');
    throw new ClawdiaError(
      'NO_ELIGIBLE_DEVICE',
      `No machine can run ${needs.harness} now.`,
      hint || 'Add a machine, and run `clawdia agent` on it.',
      { reasons },
    );
  }

  async start(actor: Actor, work: Needs & Start & { sessionId?: string }, reader?: Reader): Promise<Session> {
    const { database, audit, clock, owner } = this.parts;
    const { sessionId = randomUUID(), harness, prompt, timeoutMs } = work;
    return database.write(async (tx) => {
      if (this.records.get(sessionId))
        throw new ClawdiaError('CONFLICT', 'That session has been started before.', 'Start a new one.');
      const { deviceId, displayName, link, linkNonce } = this.choose(work);
      const signer = owner();
      const signed =
        work.signed ??
        (signer && {
          key: signer.publicKey,
          signature: signer.sign(startProof({ sessionId, deviceId, linkNonce, harness, prompt, timeoutMs })),
        });
      const session: Session = {
        sessionId,
        deviceId,
        displayName,
        harness,
        title: label(prompt.replace(/\s+/g, ' ')),
        startedBy: actor.name,
        startedAtMs: clock.now(),
        state: 'running',
        code: null,
        tail: '',
      };
      const old = this.list()
        .filter(({ state }) => state !== 'running')
        .slice(LIMITS.sessionsKept - 1);
      await this.records.deleteAll(
        tx,
        old.map((past) => past.sessionId),
      );
      await this.records.put(tx, sessionId, session);
      await audit.record(
        tx,
        actor,
        'session.started',
        { id: deviceId, name: displayName },
        `${harness}, ${sessionId}`,
      );
      tx.afterCommit(() =>
        this.launch(
          { session, link, reader, starterId: actor.deviceId, timers: [] },
          { harness, prompt, timeoutMs, signed },
        ),
      );
      return session;
    });
  }

  /** Resolves once the reader has the text, which is when the device is told that it may send more. */
  async output(link: Link, sessionId: string, stream: Stream, data: string): Promise<void> {
    const run = this.runs.get(sessionId);
    if (run?.link !== link) return;
    run.session = this.update({ ...run.session, tail: lastOf(run.session.tail + data) });
    await run.reader?.output(sessionId, stream, data).catch(() => {
      run.reader = undefined;
    });
    link.send(sessionId, 'session.ack', { bytes: Buffer.byteLength(data) });
  }

  exit(link: Link, sessionId: string, exit: Exit): void {
    const run = this.runs.get(sessionId);
    if (run?.link === link) this.end(run, exit);
  }

  linkClosed(link: Link): void {
    for (const run of this.runs.values()) {
      if (run.link !== link) continue;
      const revoked = !liveGrant(this.parts.devices.get(run.session.deviceId), 'node');
      this.end(run, {
        code: null,
        reason: revoked ? 'revoked' : 'interrupted',
        message: revoked ? 'The device was revoked.' : 'The link to the device dropped.',
      });
    }
  }

  async cancel(actor: Actor, typed: string): Promise<Session> {
    const session = this.find(typed);
    const run = this.runs.get(session.sessionId);
    if (!run)
      throw new ClawdiaError(
        'CONFLICT',
        `That session has already ended: ${session.state}.`,
        '`clawdia sessions list` shows those running.',
      );
    this.stop(run, 'cancelled');
    await this.parts.database.write((tx) =>
      this.parts.audit.record(
        tx,
        actor,
        'session.cancelled',
        { id: session.deviceId, name: session.displayName },
        session.sessionId,
      ),
    );
    return session;
  }

  async close(): Promise<void> {
    this.saving.stop();
    await this.save();
  }

  private launch(run: Run, start: Start): void {
    const { session, link, reader } = run;
    this.runs.set(session.sessionId, run);
    reader?.started(session);
    this.changed.emit();
    // The link may have closed while the session was being stored.
    if (this.parts.presence.latest(session.deviceId)?.link !== link) {
      this.end(run, { code: null, reason: 'interrupted', message: 'The link to the device dropped.' });
      return;
    }
    run.timers.push(this.parts.clock.after(start.timeoutMs, () => this.stop(run, 'timed-out')));
    link.send(session.sessionId, 'session.start', start);
  }

  /** A revoked operator's work ends too. Work on a revoked device ends with its link. */
  private endRevoked(deviceId: string): void {
    if (liveGrant(this.parts.devices.get(deviceId), 'operator')) return;
    for (const run of this.runs.values()) if (run.starterId === deviceId) this.stop(run, 'revoked');
  }

  private stop(run: Run, reason: Exit['reason']): void {
    if (run.ending) return;
    run.ending = reason;
    run.link.send(run.session.sessionId, 'session.cancel', {});
    run.timers.push(this.parts.clock.after(EXIT_GRACE_MS, () => this.end(run, { code: null, reason })));
  }

  private end(run: Run, reported: Exit): void {
    const { sessionId } = run.session;
    this.runs.delete(sessionId);
    for (const cancel of run.timers) cancel();
    const exit = { ...reported, reason: run.ending ?? reported.reason };
    this.update({
      ...run.session,
      state: exit.reason,
      code: exit.code,
      message: exit.message,
      endedAtMs: this.parts.clock.now(),
    });
    void this.save().then(() => run.reader?.exit(sessionId, exit));
  }

  private update(session: Session): Session {
    this.unsaved.set(session.sessionId, session);
    this.saving.within(2 * SECOND);
    this.changed.emit();
    return session;
  }

  private async save(): Promise<void> {
    if (this.unsaved.size === 0) return;
    const write = this.parts.database.write(async (tx) => {
      const rows = [...this.unsaved];
      await this.records.putAll(tx, rows);
      tx.afterCommit(() => {
        for (const [id, session] of rows) if (this.unsaved.get(id) === session) this.unsaved.delete(id);
      });
    });
    await write.catch(() => this.saving.within(10 * SECOND));
  }
}

/** The end of a text, within the limit in bytes and cut between characters. */
function lastOf(text: string): string {
  const bytes = Buffer.from(text.slice(-LIMITS.sessionTailBytes).replace(/^[\udc00-\udfff]/, ''));
  let from = Math.max(0, bytes.length - LIMITS.sessionTailBytes);
  while (((bytes[from] ?? 0) & 0xc0) === 0x80) from++;
  return bytes.toString('utf8', from);
}
