import type { Clock } from '../platform/clock';
import { ClawdiaError } from '../protocol/errors';
import { HOUR, MINUTE, SECOND } from '../protocol/limits';
import { count } from '../protocol/text/text';
import type { UseLog } from './use-log';

/**
 * Enforces each device's hourly cap on brokered requests, with a sliding window of per-minute counts. The
 * counts are first loaded from the use log, so a restart does not reset them.
 */
export class HourlyCap {
  private readonly minutes = new Map<string, Promise<Map<number, number>>>();

  constructor(
    private readonly log: UseLog,
    private readonly clock: Clock,
  ) {}

  /** Counts one request, or throws `LIMIT_REACHED` if it would exceed the cap. */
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
