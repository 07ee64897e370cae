import type { Clock } from '../platform/clock';
import { ClawdiaError } from '../protocol/errors';
import { LIMITS, TIMES } from '../protocol/limits';
import { count } from '../protocol/text/text';

/** Rate-limits each guesser's wrong guesses in a sliding window. A right guess does not reset the count. */
export class Guesses {
  private readonly misses = new Map<string, number[]>();

  constructor(
    private readonly clock: Clock,
    private readonly what: string,
  ) {}

  /** Runs `guess`, or throws if the guesser is over the limit. A falsy result counts as a wrong guess. */
  attempt<T>(guesser: string, guess: () => T): T {
    const now = this.clock.now();
    const recent = (this.misses.get(guesser) ?? []).filter((at) => at <= now && now - at < TIMES.guessWindow);
    if (recent.length >= LIMITS.guesses) {
      const retryAfterMs = Math.min(...recent) + TIMES.guessWindow - now;
      const hint = `Wait ${count(Math.ceil(retryAfterMs / 1000), 'second')}, then try again.`;
      throw new ClawdiaError('AUTH_RATE_LIMITED', `Too many wrong ${this.what}.`, hint, { retryAfterMs });
    }
    const result = guess();
    if (result) return result;
    this.misses.delete(guesser);
    this.misses.set(guesser, [...recent, now]);
    const [oldest] = this.misses.keys();
    if (oldest && this.misses.size > LIMITS.guessers) this.misses.delete(oldest);
    return result;
  }
}
