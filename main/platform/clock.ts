import { ClawdiaError } from '../protocol/errors';

export type Cancel = () => void;

/** Time, injected so that expiry is tested without sleeping. */
export interface Clock {
  now(): number;
  after(ms: number, action: () => void): Cancel;
}

export const systemClock: Clock = {
  now: () => Date.now(),
  after(ms, action) {
    const timer = setTimeout(action, ms);
    return () => clearTimeout(timer);
  },
};

export function every(clock: Clock, ms: number, action: () => void): Cancel {
  const tick = () => {
    cancel = clock.after(ms, tick);
    action();
  };
  let cancel = clock.after(ms, tick);
  return () => cancel();
}

const WAKE_CHECK_MS = 2000;
/** A timer that fires this late is taken to mean that the machine was asleep. */
const SLEPT_MS = 10_000;

export function onWaking(clock: Clock, action: () => void): Cancel {
  let last = clock.now();
  return every(clock, WAKE_CHECK_MS, () => {
    const late = clock.now() - last - WAKE_CHECK_MS;
    last = clock.now();
    if (late > SLEPT_MS) action();
  });
}

export function cancelled(): ClawdiaError {
  return new ClawdiaError('CANCELLED', 'Cancelled.', 'Start it again when you are ready.');
}

export function sleep(clock: Clock, ms: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    if (signal?.aborted) return reject(cancelled());
    const abort = () => {
      cancel();
      reject(cancelled());
    };
    const cancel = clock.after(ms, () => {
      signal?.removeEventListener('abort', abort);
      resolve();
    });
    signal?.addEventListener('abort', abort, { once: true });
  });
}

/** Rejects with `late()` unless the work settles in time. `late` may also stop the work. */
export function deadline<T>(clock: Clock, ms: number, work: Promise<T>, late: () => Error): Promise<T> {
  return new Promise((resolve, reject) => {
    const cancel = clock.after(ms, () => reject(late()));
    work.then(resolve, reject).finally(cancel);
  });
}

/** Runs an action once at the earliest time asked for. Many calls cost one timer. */
export class Alarm {
  private due = Infinity;
  private cancel?: Cancel;
  private stopped = false;

  constructor(
    private readonly clock: Clock,
    private readonly action: () => void,
  ) {}

  /**
   * Schedules the action for `time`, or in 15 s if that is sooner, so it may run early. Long waits are
   * avoided because timers pause during sleep and the wall clock can jump.
   */
  at(time: number): void {
    if (this.stopped || time >= this.due) return;
    this.cancel?.();
    this.due = time;
    this.cancel = this.clock.after(Math.min(Math.max(0, time - this.clock.now()), 15_000), () => {
      this.due = Infinity;
      this.action();
    });
  }

  within(ms: number): void {
    this.at(this.clock.now() + ms);
  }

  stop(): void {
    this.stopped = true;
    this.cancel?.();
  }
}
