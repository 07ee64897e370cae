import type { Clock } from '../platform/clock';
import { ClawdiaError } from '../protocol/errors';
import { HOUR, MINUTE, SECOND } from '../protocol/limits';
import { count } from '../protocol/text';
import type { UseLog } from './use-log';

/** Each device's requests in the last hour, by the minute. They start from the log, so a restart resets nothing. */
export class HourlyCap {
  private readonly minutes = new Map<string, Promise<Map<number, number>>>();

  constructor(
    private readonly log: UseLog,
    private readonly clock: Clock,
  ) {}

  /** Counts a request, or refuses it where that would pass the cap. */
  async spend(deviceId: string, perHour = Infinity): Promise<void> {
    const now = this.clock.now();
    const loading = this.minutes.get(deviceId) ?? this.log.counts(now - HOUR - MINUTE, MINUTE, deviceId);
    this.minutes.set(deviceId, loading);
    const minutes = await loading.catch((error) => {
      this.minutes.delete(deviceId);
      throw error;
    });
    const current = Math.floor(now / MINUTE);
    let spent = 0;
    for (const [minute, requests] of minutes) {
      if (Math.abs(current - minute) > 60) minutes.delete(minute);
      else spent += requests;
    }
    if (spent >= perHour) {
      const retryAfter = Math.ceil(((Math.min(...minutes.keys()) + 61) * MINUTE - now) / SECOND);
      const message = `This machine has reached its cap of ${count(perHour, 'request')} an hour.`;
      throw new ClawdiaError(
        'LIMIT_REACHED',
        message,
        'Wait, or have an owner raise it with `clawdia vault cap`.',
        { retryAfter },
      );
    }
    minutes.set(current, (minutes.get(current) ?? 0) + 1);
  }
}
