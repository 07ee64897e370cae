import { randomUUID } from 'node:crypto';
import { type Devices, liveGrant } from '../membership/devices';
import type { Cancel, Clock } from '../platform/clock';
import type { Signer } from '../platform/signing';
import { ClawdiaError } from '../protocol/errors';
import { LIMITS, SECOND } from '../protocol/limits';
import { startProof } from '../protocol/proofs';
import type { Exit, Needs, Start, Stream } from '../protocol/sessions';
import { label } from '../protocol/text';
import type { Actor, Audit } from '../storage/audit';
import type { Database } from '../storage/database';
import type { Link, Presence } from './presence';
import { type Schedule, schedule } from './scheduler';
import type { Session, SessionHistory } from './session-history';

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
  private readonly runs = new Map<string, Run>();

  constructor(
    readonly history: SessionHistory,
    private readonly parts: Parts,
  ) {
    parts.devices.changed.on((device) => this.endRevoked(device.deviceId));
  }

  get running(): number {
    return this.runs.size;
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
      if (this.history.has(sessionId))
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
      await this.history.add(tx, session);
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
    run.session = this.history.append(run.session, data);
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
    const session = this.history.find(typed);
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

  private launch(run: Run, start: Start): void {
    const { session, link, reader } = run;
    this.runs.set(session.sessionId, run);
    reader?.started(session);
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
    this.history.update({
      ...run.session,
      state: exit.reason,
      code: exit.code,
      message: exit.message,
      endedAtMs: this.parts.clock.now(),
    });
    void this.history.save().then(() => run.reader?.exit(sessionId, exit));
  }
}
