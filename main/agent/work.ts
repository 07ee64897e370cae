import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import type { Profile } from '../client/profile';
import { verifySignature } from '../platform/signing';
import type { Envelope } from '../protocol/envelope';
import { messageOf } from '../protocol/errors';
import { parseAs } from '../protocol/json';
import { LIMITS } from '../protocol/limits';
import { startProof } from '../protocol/proofs';
import { type Exit, type Start, startSchema } from '../protocol/sessions';
import type { Preferences } from '../protocol/settings';
import { shortId } from '../protocol/text';
import { secretEnvironment } from '../vault/reader/environment';
import type { VaultReader } from '../vault/reader/reader';
import { isOwner, isSetUp, signerWith } from '../vault/state';
import { harnessFolders, inheritable, scriptCommand } from './harnesses';
import { Run } from './run';

export interface WorkOptions {
  profile: Profile;
  deviceId: string;
  ownerKey: string | undefined;
  reader: VaultReader;
  preferences(): Preferences;
  send(corrId: string, type: string, payload: unknown): void;
  /** For the user's own log. */
  report(line: string): void;
}

interface Session {
  /** Absent while the start is being checked. */
  run?: Run;
  cancelled?: boolean;
  done?: Promise<void>;
}

/** The sessions of one link: whether to run each, and ending them all when the link goes. */
export class Work {
  /** An owner's order names this, so it is good on this link alone, with no clock and no stored list. */
  readonly linkNonce = randomUUID();
  private readonly accepted = new Set<string>();
  private readonly sessions = new Map<string, Session>();
  private closed = false;

  constructor(private readonly options: WorkOptions) {}

  receive({ corrId, type, payload }: Envelope): void {
    const session = this.sessions.get(corrId);
    if (type === 'session.ack')
      session?.run?.acknowledge(Number((payload as { bytes?: unknown } | undefined)?.bytes) || 0);
    if (type === 'session.cancel' && session) {
      session.cancelled = true;
      session.run?.stop('cancelled');
    }
    // A repeat of a start that is under way gets no answer, which would end the real one.
    if (type !== 'session.start' || session || this.closed) return;
    const begun: Session = {};
    this.sessions.set(corrId, begun);
    begun.done = this.start(corrId, payload, begun)
      .catch((error): Exit => ({ code: null, reason: 'refused', message: messageOf(error) }))
      .then((exit) => {
        this.sessions.delete(corrId);
        this.options.report(
          `Session ${shortId(corrId)}: ${exit.reason}${exit.code === null ? '' : ` (${exit.code})`}. ${exit.message ?? ''}`.trim(),
        );
        this.options.send(corrId, 'session.exit', exit);
      });
  }

  /** Resolves when no process of any session is left. */
  async close(): Promise<void> {
    this.closed = true;
    for (const { run } of this.sessions.values()) run?.stop('interrupted');
    await Promise.all([...this.sessions.values()].map(({ done }) => done));
  }

  private async start(sessionId: string, payload: unknown, session: Session): Promise<Exit> {
    const { profile, reader, send, report } = this.options;
    const start = parseAs(startSchema, payload, 'start');
    const { harness, prompt, timeoutMs } = start;
    const { allow, trustGateway, harnessSecrets } = this.options.preferences();
    const folder = harnessFolders(profile.stateDir).get(harness);
    if (!folder || !allow.includes(harness))
      throw new Error(`This machine’s user has not allowed ${harness}.`);
    if (this.sessions.size > LIMITS.sessionsPerDevice)
      throw new Error('This machine is running too many sessions.');
    if (this.accepted.has(sessionId)) throw new Error('That start has been run before.');
    if (!trustGateway) await this.checkSignature(sessionId, start);
    this.accepted.add(sessionId);
    const names = Object.hasOwn(harnessSecrets, harness) ? harnessSecrets[harness] : undefined;
    const secrets = names?.length ? await secretEnvironment(reader, names) : {};
    if (session.cancelled || this.closed) return { code: null, reason: 'cancelled' };
    report(`Session ${shortId(sessionId)}: running ${harness}.`);
    session.run = new Run({
      command: scriptCommand(join(folder, 'run.sh')),
      prompt,
      secrets,
      timeoutMs,
      env: inheritable(profile.env),
      output: (stream, data) => send(sessionId, `session.${stream}`, { data }),
    });
    return session.run.exit;
  }

  /** The owners are those of the verified log or, with no vault, the key pinned at pairing. */
  private async checkSignature(
    sessionId: string,
    { signed, harness, prompt, timeoutMs }: Start,
  ): Promise<void> {
    const { deviceId, ownerKey, reader } = this.options;
    if (!signed) throw new Error('The start is not signed by an owner. Start it from an owner’s machine.');
    const order = startProof({ sessionId, deviceId, linkNonce: this.linkNonce, harness, prompt, timeoutMs });
    if (!verifySignature(signed.key, order, signed.signature))
      throw new Error('The signature is not for this start, on this machine and this link.');
    const state = await reader.sync();
    const signer = signerWith(state, signed.key);
    if (!(isSetUp(state) ? signer && isOwner(signer) : signed.key === ownerKey))
      throw new Error('The start is signed by a key that is not an owner’s.');
  }
}
