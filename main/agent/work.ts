import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import * as z from 'zod';
import type { Connection } from '../client/profile/connections';
import type { Profile } from '../client/profile/profile';
import { verifySignature } from '../platform/keys/signing';
import { inheritable } from '../platform/process/private-variables';
import { messageOf } from '../protocol/errors';
import { parseAs } from '../protocol/json';
import { LIMITS } from '../protocol/limits';
import { type Exit, type Start, startSchema } from '../protocol/records/sessions';
import type { Preferences } from '../protocol/records/settings';
import { shortId } from '../protocol/text/text';
import type { Envelope } from '../protocol/wire/envelope';
import { startProof } from '../protocol/wire/proofs';
import { secretEnvironment } from '../vault/reader/environment';
import type { Readable } from '../vault/reader/reader';
import { isOwner, isSetUp, signerWith } from '../vault/state';
import { harnessFolders, scriptCommand } from './harnesses';
import { Run } from './run';
import { Spool } from './spool';

export interface WorkOptions {
  profile: Profile;
  preferences(): Preferences;
  /** Writes a line to the agent's local log. */
  report(line: string): void;
}

/** What `Work` needs from one link to the gateway. */
export interface Line {
  deviceId: string;
  connection: Connection;
  withVault<T>(read: (vault: Readable) => Promise<T>): Promise<T>;
  send(corrId: string, type: string, payload: unknown): void;
}

interface Linked extends Line {
  nonce: string;
  accepted: Set<string>;
}

interface Session {
  /** Absent while the start is being checked. */
  run?: Run;
  stopped?: Exit['reason'];
  /** Set only for a session that keeps running when its link closes. */
  spool?: Spool;
}

const positionsSchema = z
  .object({ bytes: z.number().catch(0), upTo: z.number().catch(0) })
  .catch({ bytes: 0, upTo: 0 });

/**
 * Manages this machine's sessions: decides whether to run each, and stops those that must end when the link
 * closes.
 */
export class Work {
  private readonly sessions = new Map<string, Session>();
  private readonly winding = new Set<Promise<void>>();
  private line?: Linked;

  constructor(private readonly options: WorkOptions) {}

  /** The ids of the sessions that outlive a link. Each is listed until the gateway has stored its exit. */
  get kept(): string[] {
    return [...this.sessions].flatMap(([sessionId, { spool }]) => (spool ? [sessionId] : []));
  }

  /**
   * Adopts a new link, and returns a fresh nonce for it. An owner's signed start names that nonce, which
   * prevents replay on another link without a clock or a stored list.
   */
  link(line: Line): string {
    this.unlink();
    this.line = { ...line, nonce: randomUUID(), accepted: new Set() };
    return this.line.nonce;
  }

  /**
   * Lets go of the link, and stops the sessions that do not outlive it. Given a nonce, it does nothing if a
   * newer link has replaced that one.
   */
  unlink(nonce = this.line?.nonce): void {
    if (nonce !== this.line?.nonce) return;
    this.line = undefined;
    for (const session of this.sessions.values()) {
      if (session.spool) session.spool.detach();
      else this.stop(session, 'interrupted');
    }
  }

  receive({ corrId, type, payload }: Envelope): void {
    const { line } = this;
    const session = this.sessions.get(corrId);
    if (!line) return;
    // A duplicate start of a running session is ignored, because a refusal under the same id would end the
    // real session.
    if (type === 'session.start' && !session) this.begin(corrId, payload, line);
    if (!session) return;
    const { bytes, upTo } = positionsSchema.parse(payload);
    if (type === 'session.ack' && session.spool) session.spool.acknowledge(upTo);
    else if (type === 'session.ack') session.run?.acknowledge(bytes);
    else if (type === 'session.cancel') this.stop(session, 'cancelled');
    else if (type === 'session.resume') session.spool?.attach((...sent) => line.send(corrId, ...sent), upTo);
    else if (type === 'session.forget') {
      this.stop(session, 'cancelled');
      session.spool?.detach();
      this.sessions.delete(corrId);
    }
  }

  /** Ends every session, and resolves when no process of any is left. */
  async stopAll(): Promise<void> {
    for (const session of this.sessions.values()) this.stop(session, 'interrupted');
    await Promise.all(this.winding);
  }

  private stop(session: Session, reason: Exit['reason']): void {
    session.stopped ??= reason;
    session.run?.stop(reason);
  }

  private begin(sessionId: string, payload: unknown, line: Linked): void {
    const session: Session = {};
    this.sessions.set(sessionId, session);
    const done = this.start(sessionId, payload, session, line)
      .catch((error): Exit => ({ code: null, reason: 'refused', message: messageOf(error) }))
      .then((exit) => {
        this.winding.delete(done);
        this.options.report(
          `Session ${shortId(sessionId)}: ${exit.reason}${exit.code === null ? '' : ` (${exit.code})`}. ${exit.message ?? ''}`.trim(),
        );
        if (session.spool) return session.spool.finish(exit);
        this.sessions.delete(sessionId);
        line.send(sessionId, 'session.exit', exit);
      });
    this.winding.add(done);
  }

  private async start(sessionId: string, payload: unknown, session: Session, line: Linked): Promise<Exit> {
    const { profile, report } = this.options;
    const start = parseAs(startSchema, payload, 'start');
    const { harness, prompt, timeoutMs } = start;
    const { allow, trustGateway, harnessSecrets, collectionOrder: order } = this.options.preferences();
    const folder = harnessFolders(profile.stateDir).get(harness);
    if (!folder || !allow.includes(harness))
      throw new Error(`This machine’s user has not allowed ${harness}.`);
    if (this.sessions.size > LIMITS.sessionsPerDevice)
      throw new Error('This machine is running too many sessions.');
    if (line.accepted.has(sessionId)) throw new Error('That start has been run before.');
    if (start.keepRunning) {
      session.spool = new Spool((bytes) => session.run?.acknowledge(bytes));
      session.spool.attach((...sent) => line.send(sessionId, ...sent), 0);
    }
    if (!trustGateway) await checkSignature(sessionId, start, line);
    line.accepted.add(sessionId);
    const names = Object.hasOwn(harnessSecrets, harness) ? harnessSecrets[harness] : undefined;
    const { variables: secrets = {}, brokered } = names?.length
      ? await line.withVault((vault) => secretEnvironment(vault, { only: names, order }))
      : {};
    const env = inheritable(profile.env);
    const broker = brokered?.size
      ? await (await import('../client/broker/start')).startBrokering({
          profile,
          connection: line.connection,
          bindings: brokered,
          env: { ...env, ...secrets },
          report: ({ message, hint }) => session.run?.say(`clawdia: ${message}\n  ${hint ?? ''}\n`),
        })
      : undefined;
    try {
      if (session.stopped) return { code: null, reason: session.stopped };
      report(`Session ${shortId(sessionId)}: running ${harness}.`);
      session.run = new Run({
        command: scriptCommand(join(folder, 'run.sh')),
        prompt,
        secrets,
        timeoutMs,
        env: { ...env, ...secrets, ...broker?.variables },
        output: (stream, data) =>
          session.spool
            ? session.spool.push(stream, data)
            : line.send(sessionId, `session.${stream}`, { data }),
      });
      return await session.run.exit;
    } finally {
      broker?.release();
    }
  }
}

/**
 * Throws unless an owner signed this start, for this machine and this link. The owners are those in the
 * verified vault log or, with no vault, the one whose key was pinned at pairing.
 */
async function checkSignature(sessionId: string, { signed, ...order }: Start, line: Linked): Promise<void> {
  const {
    deviceId,
    connection: { ownerKey },
    nonce: linkNonce,
  } = line;
  if (!signed) throw new Error('The start is not signed by an owner. Start it from an owner’s machine.');
  if (
    !verifySignature(signed.key, startProof({ ...order, sessionId, deviceId, linkNonce }), signed.signature)
  )
    throw new Error('The signature is not for this start, on this machine and this link.');
  const state = await line.withVault(({ reader }) => reader.sync());
  const signer = signerWith(state, signed.key);
  if (!(isSetUp(state) ? signer && isOwner(signer) : signed.key === ownerKey))
    throw new Error('The start is signed by a key that is not an owner’s.');
}
