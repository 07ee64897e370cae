import { randomUUID } from 'node:crypto';
import { type Devices, isSuspended, usableGrant } from '../membership/devices';
import type { Cancel, Clock } from '../platform/clock';
import type { Signer } from '../platform/keys/signing';
import { ClawdiaError } from '../protocol/errors';
import { HOUR, LIMITS, SECOND, TIMES } from '../protocol/limits';
import type { Exit, Needs, Start, Stream } from '../protocol/records/sessions';
import { label } from '../protocol/text/text';
import { startProof } from '../protocol/wire/proofs';
import type { Actor, Audit } from '../storage/audit';
import type { Database } from '../storage/sql/database';
import type { Clones } from './clones';
import type { Link, Presence } from './presence';
import { type Schedule, schedule } from './scheduler';
import type { Session, SessionHistory } from './session-history';

/**
 * Receives a session's output and exit on behalf of the caller who started it, unless that caller detached.
 */
export interface Reader {
  started(session: Session): void;
  /** Resolves when the reader has consumed the text. Until then it puts back-pressure on the harness. */
  output(sessionId: string, stream: Stream, data: string): Promise<void>;
  exit(sessionId: string, exit: Exit): void;
}

interface Run {
  session: Session;
  /** The device link. Absent while a keep-running session waits for its device to reconnect. */
  link?: Link;
  starterId?: string;
  reader?: Reader;
  /** Why the gateway asked the session to stop. It overrides the exit reason that the device reports. */
  ending?: Exit['reason'];
  timers: Cancel[];
}

interface Parts {
  database: Database;
  devices: Devices;
  presence: Presence;
  clones: Clones;
  audit: Audit;
  clock: Clock;
  owner(): Signer | undefined;
}

/** How long a device has to report a session's exit after being told to cancel it. */
const EXIT_GRACE_MS = 10 * SECOND;

/**
 * Starts and tracks sessions, which are jobs run on devices. A session is sent once, over one device link,
 * and ends when that link closes unless it was started with `keepRunning`.
 */
export class Sessions {
  private readonly runs = new Map<string, Run>();

  constructor(
    readonly history: SessionHistory,
    private readonly parts: Parts,
  ) {
    parts.devices.changed.on((device) => this.endRevoked(device.deviceId));
    for (const session of history.list())
      if (session.state === 'running')
        this.track({ session, starterId: session.kept?.starterId, timers: [] }, 0);
    // After a restore, or a crash just after a revoke, a session's device or starter may have lost its
    // rights.
    for (const { session, starterId } of [...this.runs.values()])
      for (const deviceId of [session.deviceId, starterId]) if (deviceId) this.endRevoked(deviceId);
  }

  isAway(sessionId: string): boolean {
    const run = this.runs.get(sessionId);
    return run !== undefined && !run.link;
  }

  /** Cancels the timers without ending any session. The gateway's next start reads them from the history. */
  close(): void {
    for (const cancel of [...this.runs.values()].flatMap(({ timers }) => timers)) cancel();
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
      .filter((device) => usableGrant(device, 'node'))
      .map(({ deviceId, displayName }) => ({
        deviceId,
        displayName,
        heartbeat: presence.latest(deviceId)?.heartbeat,
        running: running.get(deviceId) ?? 0,
      }));
    return schedule(candidates, needs);
  }

  /**
   * Returns the best device for the work, with its link. Throws an error with each device's reason if none
   * fits.
   */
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
    const keepRunning = work.keepRunning || undefined;
    return database.write(async (tx) => {
      if (this.history.has(sessionId))
        throw new ClawdiaError('CONFLICT', 'That session has been started before.', 'Start a new one.');
      const { deviceId, displayName, link, linkNonce } = this.choose(work);
      const signer = owner();
      const signed =
        work.signed ??
        (signer && {
          key: signer.publicKey,
          signature: signer.sign(
            startProof({ sessionId, deviceId, linkNonce, harness, prompt, timeoutMs, keepRunning }),
          ),
        });
      const session: Session = {
        sessionId,
        deviceId,
        displayName,
        harness,
        title: label(prompt.replace(/\s+/g, ' ')),
        prompt,
        startedBy: actor.name,
        startedAtMs: clock.now(),
        state: 'running',
        code: null,
        tail: '',
        kept: keepRunning && { timeoutMs, starterId: actor.deviceId },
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
          { harness, prompt, timeoutMs, keepRunning, signed },
        ),
      );
      return session;
    });
  }

  /**
   * Handles a chunk of output. Once the reader has consumed it, and it is stored if the session is
   * keep-running, the chunk is acknowledged so that the device may send more.
   */
  async output(
    link: Link,
    sessionId: string,
    stream: Stream,
    data: string,
    position?: number,
  ): Promise<void> {
    const run = this.runs.get(sessionId);
    if (run?.link !== link) return;
    const { kept, received = 0 } = run.session;
    const at = position ?? received;
    if (kept && at < received) return;
    run.session = this.history.append(run.session, { at, stream, data });
    const upTo = kept && run.session.received;
    const taken = run.reader?.output(sessionId, stream, data).catch(() => {
      run.reader = undefined;
    });
    await Promise.all([taken, kept && this.history.stored()]);
    link.send(sessionId, 'session.ack', { bytes: Buffer.byteLength(data), upTo });
  }

  /**
   * Reconciles keep-running sessions with the list (`held`) in a device's heartbeat. It resumes those that
   * the device holds, ends those that it has lost, and tells it to forget those that are not running here.
   */
  reported(deviceId: string, link: Link, held: string[] = []): void {
    for (const run of this.runs.values()) {
      const { sessionId, kept } = run.session;
      if (!kept || run.session.deviceId !== deviceId || run.link === link) continue;
      if (held.includes(sessionId)) this.resume(run, link);
      else if (!run.link && !this.parts.clones.has(deviceId))
        this.end(run, {
          code: null,
          reason: 'interrupted',
          message: 'The machine’s agent stopped while it ran.',
        });
    }
    for (const sessionId of held) if (!this.runs.has(sessionId)) this.release(link, sessionId);
  }

  exit(link: Link, sessionId: string, exit: Exit): void {
    const run = this.runs.get(sessionId);
    if (run?.link === link) this.end(run, exit);
  }

  linkClosed(link: Link): void {
    for (const run of this.runs.values()) {
      if (run.link !== link) continue;
      const device = this.parts.devices.get(run.session.deviceId);
      const revoked = !usableGrant(device, 'node');
      const how = device && isSuspended(device) ? 'suspended' : 'revoked';
      if (run.session.kept && !revoked) {
        run.link = undefined;
        this.history.changed.emit();
        continue;
      }
      this.end(run, {
        code: null,
        reason: revoked ? 'revoked' : 'interrupted',
        message: revoked ? `The device was ${how}.` : 'The link to the device dropped.',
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
    await this.history.save();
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

  private launch(run: Run & { link: Link }, start: Start): void {
    const { session, link, reader } = run;
    this.track(run, start.timeoutMs);
    reader?.started(session);
    // The link may have closed while the session was being stored.
    if (this.parts.presence.latest(session.deviceId)?.link !== link) {
      this.end(run, { code: null, reason: 'interrupted', message: 'The link to the device dropped.' });
      return;
    }
    link.send(session.sessionId, 'session.start', start);
  }

  /**
   * Registers a run and sets its time-out. A keep-running session is timed out by its device instead, since
   * it may have finished in time while the gateway slept. For it, the gateway only limits the wait for a
   * report.
   */
  private track(run: Run, timeoutMs: number): void {
    const { clock } = this.parts;
    const { sessionId, kept, startedAtMs } = run.session;
    this.runs.set(sessionId, run);
    if (!kept) {
      run.timers.push(clock.after(timeoutMs, () => this.stop(run, 'timed-out')));
      return;
    }
    const patience = kept.timeoutMs + TIMES.sessionReport;
    const left = Math.min(Math.max(startedAtMs + patience - clock.now(), HOUR), patience);
    const message = 'The machine never said how it ended.';
    run.timers.push(clock.after(left, () => this.end(run, { code: null, reason: 'interrupted', message })));
  }

  /**
   * Attaches a keep-running session to a new link. The device discards its output before `upTo`, so that
   * output must be stored before `session.resume` is sent.
   */
  private resume(run: Run, link: Link): void {
    const { sessionId, received = 0 } = run.session;
    run.link = link;
    this.history.changed.emit();
    void this.history.stored().then(() => {
      link.send(sessionId, 'session.resume', { upTo: received });
      if (run.ending) link.send(sessionId, 'session.cancel', {});
    });
  }

  private release(link: Link | undefined, sessionId: string): void {
    void this.history.stored().then(() => link?.send(sessionId, 'session.forget', {}));
  }

  /**
   * Stops the sessions that this device started, if it has lost its operator grant, and those that it runs
   * while disconnected, if it has lost its node grant. Sessions on a live link end when that link closes.
   */
  private endRevoked(deviceId: string): void {
    const device = this.parts.devices.get(deviceId);
    for (const run of this.runs.values()) {
      const lostStarter = run.starterId === deviceId && !usableGrant(device, 'operator');
      const lostDevice = run.session.deviceId === deviceId && !run.link && !usableGrant(device, 'node');
      if (lostStarter || lostDevice) this.stop(run, 'revoked');
    }
  }

  private stop(run: Run, reason: Exit['reason']): void {
    const { session, link } = run;
    if (run.ending) return;
    run.ending = reason;
    const message =
      session.kept && 'The machine did not answer. It stops the work when it next reaches the gateway.';
    const unanswered = () => this.end(run, { code: null, reason, message });
    if (!link) {
      unanswered();
      return;
    }
    if (session.kept)
      run.session = this.history.update({ ...session, kept: { ...session.kept, ending: reason } });
    link.send(session.sessionId, 'session.cancel', {});
    run.timers.push(this.parts.clock.after(EXIT_GRACE_MS, unanswered));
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
    if (run.session.kept) this.release(run.link, sessionId);
  }
}
