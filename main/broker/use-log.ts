import { sql as raw } from 'kysely';
import { Alarm, type Clock } from '../platform/clock';
import { Signal } from '../platform/emitter';
import type { Log } from '../platform/log';
import { ClawdiaError, messageOf } from '../protocol/errors';
import { HOUR, SECOND } from '../protocol/limits';
import { batches, type Database, nextId } from '../storage/sql/database';
import type { Tables } from '../storage/sql/tables';

export type Use = Omit<Tables['broker_log'], 'id'>;

const TOO_MANY = 429;

/**
 * The log of brokered uses of keys. Entries are written in batches, within a second of a request's end, so
 * that no request waits for the disk.
 */
export class UseLog {
  readonly saved = new Signal();
  /** Set while the last write has failed. The broker refuses all requests until a write succeeds. */
  fault?: ClawdiaError;
  private readonly waiting: Use[] = [];
  private readonly alarm: Alarm;

  constructor(private readonly parts: { database: Database; clock: Clock; log: Log }) {
    this.alarm = new Alarm(parts.clock, () => void this.save());
  }

  add(use: Use): void {
    if (this.fault && use.status === this.fault.status) return;
    this.waiting.push(use);
    this.alarm.within(SECOND);
  }

  async save(): Promise<void> {
    if (this.waiting.length === 0) return;
    try {
      await this.parts.database.write(async ({ sql, afterCommit }) => {
        const first = await nextId(sql, 'broker_log');
        const rows = this.waiting.map((use, index) => ({ ...use, id: first + index }));
        for (const batch of batches(rows)) await sql.insertInto('broker_log').values(batch).execute();
        afterCommit(() => this.waiting.splice(0, rows.length));
      });
      this.fault = undefined;
      this.saved.emit();
    } catch (error) {
      if (!this.fault) this.parts.log.warn(`Uses cannot be logged, and are refused: ${messageOf(error)}`);
      this.fault = new ClawdiaError(
        'BROKER_UNAVAILABLE',
        'The gateway cannot write its log, so it uses no key.',
        'Check its disk.',
      );
      this.alarm.within(SECOND);
    }
  }

  async close(): Promise<void> {
    await this.save();
    this.alarm.stop();
  }

  async list(
    {
      limit,
      before = Number.MAX_SAFE_INTEGER,
      secret,
    }: { limit: number; before?: number; secret?: { collection: string; name: string } },
    deviceId?: string,
  ) {
    await this.save();
    return this.of(deviceId)
      .select([
        'id',
        'at',
        'device_id as deviceId',
        'collection',
        'name',
        'host',
        'method',
        'status',
        'sent as sentBytes',
        'received as receivedBytes',
      ])
      .where('id', '<', before)
      .where((row) => row.and(secret ?? {}))
      .orderBy('id', 'desc')
      .limit(limit)
      .execute();
  }

  async byHour(hours: number, deviceId?: string) {
    const fromMs = (Math.floor(this.parts.clock.now() / HOUR) - hours + 1) * HOUR;
    const counts = await this.counts(fromMs, HOUR, deviceId);
    return {
      fromMs,
      requests: Array.from({ length: hours }, (_, index) => counts.get(fromMs / HOUR + index) ?? 0),
    };
  }

  /**
   * Counts the logged uses since `fromMs`, keyed by period number (start time divided by `periodMs`). Those
   * with status 429 (too many requests) are left out.
   */
  async counts(fromMs: number, periodMs: number, deviceId?: string): Promise<Map<number, number>> {
    await this.save();
    const period = raw<number>`at / ${raw.lit(periodMs)}`;
    const rows = await this.of(deviceId)
      .select((row) => [period.as('period'), row.fn.countAll<number>().as('count')])
      .where('at', '>=', fromMs)
      .where('status', '!=', TOO_MANY)
      .groupBy(period)
      .execute();
    return new Map(rows.map((row) => [Number(row.period), Number(row.count)]));
  }

  private of(deviceId?: string) {
    return this.parts.database.sql
      .selectFrom('broker_log')
      .$if(deviceId !== undefined, (query) => query.where('device_id', '=', deviceId ?? ''));
  }
}
