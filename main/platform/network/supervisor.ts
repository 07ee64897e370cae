import { ClawdiaError, needsAttention } from '../../protocol/errors';
import { SECOND, TIMES } from '../../protocol/limits';
import type { ConnectionState } from '../../protocol/records/connection-state';
import { type Cancel, type Clock, onWaking } from '../clock';
import { Signal } from '../emitter';

const DELAYS_IN_SECONDS = [1, 2, 4, 8, 15, 30];
const JITTER = 0.2;

export interface Supervised {
  closed: Promise<ClawdiaError>;
  close(): void;
  /** Whether the other side still answers. */
  answers?(waitMs: number): Promise<boolean>;
}

/** Keeps one connection up, reconnecting with back-off. It stops at an error that needs a person to act. */
export class Supervisor<T extends Supervised> {
  readonly changed = new Signal<ConnectionState>();
  status: ConnectionState = { state: 'disconnected' };
  current?: T;
  /** Aborted when a newer attempt starts, after which the old attempt's outcome is ignored. */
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

  /** Returns the current connection, if any. If retries have stopped, throws the error that stopped them. */
  connected(): T | undefined {
    const { status } = this;
    if (status.state !== 'failed') return this.current;
    throw ClawdiaError.fromFault(status.fault);
  }

  /** Connects at once, dropping any current connection or attempt. */
  start(): void {
    this.failures = 0;
    this.stopWatchingSleep ??= onWaking(this.clock, () => this.wake());
    this.set({ state: 'connecting' });
    void this.run();
  }

  /** Reconnects after system sleep, when a socket may be dead without having reported it. */
  wake(): void {
    if (this.status.state !== 'failed' && this.status.state !== 'disconnected') this.start();
  }

  /**
   * Call on a sign that the gateway has come back or moved. It skips the back-off wait, and replaces a
   * connection that does not answer.
   */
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
