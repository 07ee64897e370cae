import type { ConnectionState } from '../protocol/connection-state';
import { ClawdiaError, needsAttention } from '../protocol/errors';
import { SECOND, TIMES } from '../protocol/limits';
import { type Cancel, type Clock, onWaking } from './clock';
import { Signal } from './signal';

const DELAYS_IN_SECONDS = [1, 2, 4, 8, 15, 30];
const JITTER = 0.2;

export interface Supervised {
  closed: Promise<ClawdiaError>;
  close(): void;
  /** Whether the other side still answers. */
  answers?(waitMs: number): Promise<boolean>;
}

/** Keeps one connection up. It stops at a refusal that only a person can cure. */
export class Supervisor<T extends Supervised> {
  readonly changed = new Signal<ConnectionState>();
  status: ConnectionState = { state: 'disconnected' };
  current?: T;
  /** Aborted when a newer attempt takes over, after which nothing that the old one does counts. */
  private attempt = new AbortController();
  private failures = 0;
  private trying = false;
  private cancelRetry?: Cancel;
  private stopWatchingSleep?: Cancel;

  constructor(
    private readonly connect: (signal: AbortSignal) => Promise<T>,
    private readonly clock: Clock,
    private readonly random = Math.random,
  ) {}

  /** The connection, if there is one now. It throws the refusal that has stopped the retries. */
  connected(): T | undefined {
    const { status } = this;
    if (status.state !== 'failed') return this.current;
    throw ClawdiaError.fromFault(status.fault);
  }

  /** Connects now, dropping whatever there was. */
  start(): void {
    this.failures = 0;
    this.stopWatchingSleep ??= onWaking(this.clock, () => this.wake());
    this.set({ state: 'connecting' });
    void this.run();
  }

  /** After sleep a socket may be dead without knowing it, so it is replaced at once. */
  wake(): void {
    if (this.status.state !== 'failed' && this.status.state !== 'disconnected') this.start();
  }

  /** There is news of the gateway: a wait is cut short, and a connection that no longer answers is replaced. */
  async nudge(): Promise<void> {
    const { current } = this;
    if (this.trying) this.failures = 0;
    else if (this.status.state === 'reconnecting') void this.run();
    else if (current && (await current.answers?.(TIMES.silence)) === false && current === this.current)
      this.start();
  }

  stop(): void {
    this.abandon();
    this.stopWatchingSleep?.();
    this.stopWatchingSleep = undefined;
    this.set({ state: 'disconnected' });
  }

  private async run(): Promise<void> {
    this.abandon();
    this.attempt = new AbortController();
    const { signal } = this.attempt;
    let reason: ClawdiaError;
    this.trying = true;
    try {
      const connection = await this.connect(signal);
      if (signal.aborted) return connection.close();
      this.trying = false;
      this.current = connection;
      this.failures = 0;
      this.set({ state: 'connected' });
      reason = await connection.closed;
    } catch (error) {
      reason = ClawdiaError.from(error);
    }
    if (signal.aborted) return;
    this.trying = false;
    this.current = undefined;
    const fault = { code: reason.code, message: reason.message, hint: reason.hint };
    if (needsAttention(reason)) return this.set({ state: 'failed', fault });
    const seconds = DELAYS_IN_SECONDS[Math.min(this.failures++, DELAYS_IN_SECONDS.length - 1)] ?? 0;
    const delayMs = Math.round(seconds * SECOND * (1 + JITTER * (2 * this.random() - 1)));
    this.cancelRetry = this.clock.after(delayMs, () => void this.run());
    this.set({ state: 'reconnecting', attempt: this.failures, delayMs, fault });
  }

  private abandon(): void {
    this.attempt.abort();
    this.trying = false;
    this.cancelRetry?.();
    this.current?.close();
    this.current = undefined;
  }

  private set(status: ConnectionState): void {
    this.status = status;
    this.changed.emit(status);
  }
}
