import { randomUUID } from 'node:crypto';
import * as z from 'zod';
import { Alarm, type Clock } from '../platform/clock';
import { Signal } from '../platform/emitter';
import { addressGroup } from '../platform/network/addresses';
import { ClawdiaError } from '../protocol/errors';
import { LIMITS, MINUTE, SECOND, TIMES } from '../protocol/limits';
import { misplaced } from '../protocol/pairing/links';
import { ROLES, SCOPES, union } from '../protocol/records/scopes';
import { isWider, surfaceSchema } from '../protocol/records/surface';
import { findNamed } from '../protocol/text/find-named';
import { label } from '../protocol/text/text';
import type { Database, Transaction } from '../storage/sql/database';
import { Records } from '../storage/sql/records';
import { applicantSchema, covers } from './devices';

const askSchema = z.object({
  applicant: applicantSchema,
  roles: z.array(z.enum(ROLES)),
  scopes: z.array(z.enum(SCOPES)),
  surface: surfaceSchema,
  /** True if the request came straight from its address, with no sign of a proxy. */
  direct: z.boolean(),
  /** Present for a request made by the OAuth device grant (RFC 8628). Only the device code's hash is kept. */
  code: z.object({ userCode: z.string(), hash: z.string(), spent: z.boolean() }).optional(),
});
export type Ask = z.output<typeof askSchema>;

/**
 * A request to join. Another product's node and operator ask in turn under one key, so by default their roles
 * and scopes are merged. A newly started `clawdia join` sets `alone`: it states all that its user wants, and
 * inherits nothing from an earlier request.
 */
export interface Knock extends Ask {
  alone?: boolean;
}

const requestSchema = askSchema.extend({
  requestId: z.string(),
  state: z.enum(['pending', 'approved', 'rejected', 'expired', 'replaced']),
  createdAtMs: z.number(),
  expiresAtMs: z.number(),
  decidedAtMs: z.number().optional(),
});
export type DeviceRequest = z.output<typeof requestSchema>;
export type Decision = Exclude<DeviceRequest['state'], 'pending'>;

const AGAIN = 'Run `clawdia join` on that machine again.';

export function decidedError(state: Decision): ClawdiaError {
  return {
    approved: new ClawdiaError(
      'REQUEST_APPROVED',
      'That request is already approved.',
      '`clawdia devices list` shows the device.',
    ),
    rejected: new ClawdiaError('REQUEST_REJECTED', 'That request was rejected.', AGAIN),
    expired: new ClawdiaError('REQUEST_EXPIRED', 'That request has expired.', AGAIN),
    replaced: new ClawdiaError(
      'REQUEST_REPLACED',
      'That request was replaced by a newer one, which may ask for more.',
      'See it with `clawdia devices list --pending`.',
    ),
  }[state];
}

export function unknownRequest(typed: string): ClawdiaError {
  const message = `unknown requestId: no request matches "${label(typed)}".`;
  return new ClawdiaError(
    'REQUEST_UNKNOWN',
    message,
    '`clawdia devices list --pending` shows who is waiting.',
  );
}

/**
 * Stores devices' requests to join, at most one open for each device. Decided requests are kept for a while,
 * so that their outcome can be reported.
 */
export class Requests {
  readonly opened = new Signal<DeviceRequest>();
  readonly decided = new Signal<DeviceRequest>();
  readonly noted = new Signal();
  /**
   * The open requests, by device id. A retry extends the expiry here at once, and on disk at most once a
   * minute.
   */
  private readonly waiting = new Map<string, DeviceRequest & { note?: string }>();
  private readonly expiry: Alarm;

  private constructor(
    private readonly records: Records<DeviceRequest>,
    private readonly database: Database,
    private readonly clock: Clock,
  ) {
    this.expiry = new Alarm(clock, () => void this.sweep());
    for (const request of records.all()) if (request.state === 'pending') this.track(request);
  }

  static async load(database: Database, clock: Clock): Promise<Requests> {
    return new Requests(await Records.load(database, 'requests', requestSchema), database, clock);
  }

  /** Oldest first. */
  pending(): (DeviceRequest & { note?: string })[] {
    return [...this.waiting.values()]
      .filter((request) => !this.lapsed(request))
      .sort((a, b) => a.createdAtMs - b.createdAtMs);
  }

  pendingFor(deviceId: string): DeviceRequest | undefined {
    const request = this.waiting.get(deviceId);
    return request && !this.lapsed(request) ? request : undefined;
  }

  /** Returns a request in any state. One that is pending but past its expiry is returned as `expired`. */
  get(requestId: string): DeviceRequest | undefined {
    const stored = this.records.get(requestId);
    if (stored?.state !== 'pending') return stored;
    return this.pendingFor(stored.applicant.deviceId) ?? { ...stored, state: 'expired' };
  }

  /** Returns the matching requests in any state, newest first. */
  history(matches: (request: DeviceRequest) => boolean): DeviceRequest[] {
    return this.records
      .all()
      .filter(matches)
      .flatMap(({ requestId }) => this.get(requestId) ?? [])
      .sort((a, b) => b.createdAtMs - a.createdAtMs);
  }

  /** The open request with this id, or an error that says what became of it. */
  require(requestId: string): DeviceRequest {
    const request = this.get(requestId);
    if (!request) throw unknownRequest(requestId);
    if (request.state !== 'pending') throw decidedError(request.state);
    return request;
  }

  /**
   * Finds an open request by its id, its device's id, or a prefix of either. Names are not matched, because
   * anybody can claim one.
   */
  find(typed: string): DeviceRequest {
    const ids = ({ requestId, applicant }: DeviceRequest) => [requestId, applicant.deviceId];
    const open = findNamed(this.pending(), typed, (request) => ({ ids: ids(request) }));
    if (open) return open;
    const text = typed.trim().toLowerCase();
    const [past] = this.history(
      (request) => text.length >= 4 && ids(request).some((id) => id.startsWith(text)),
    );
    if (!past) throw misplaced(typed) ?? unknownRequest(typed);
    return this.require(past.requestId);
  }

  /**
   * If `ask` wants nothing beyond the device's open request, extends that request's expiry and returns it.
   */
  retry(ask: Knock): DeviceRequest | undefined {
    const open = this.waiting.get(ask.applicant.deviceId);
    if (!open || this.lapsed(open) || ask.code || open.code) return undefined;
    const sameKeys = open.applicant.ageRecipient === ask.applicant.ageRecipient;
    if (!sameKeys || !covers(open, ask) || isWider(ask.surface, open.surface)) return undefined;
    if (ask.alone && !covers(ask, open)) return undefined;
    open.expiresAtMs = this.clock.now() + TIMES.request;
    const stored = this.records.get(open.requestId);
    if (stored && open.expiresAtMs - stored.expiresAtMs > MINUTE) {
      const save = async (tx: Transaction) => {
        if (this.records.get(open.requestId) === stored)
          await this.records.put(tx, open.requestId, { ...stored, expiresAtMs: open.expiresAtMs });
      };
      // A failed write is harmless: after a restart the request expires sooner, and a retry opens another.
      this.database.write(save).catch(() => {});
      this.noted.emit();
    }
    return open;
  }

  /** Opens a request. One that the device already had is replaced, under a new id. */
  async open(tx: Transaction, { alone, ...ask }: Knock): Promise<DeviceRequest> {
    const now = this.clock.now();
    const earlier = this.waiting.get(ask.applicant.deviceId);
    const replaced = this.pendingFor(ask.applicant.deviceId);
    if (!replaced) this.checkRoom(ask);
    if (earlier) await this.decide(tx, earlier, replaced ? 'replaced' : 'expired');
    const merged = alone ? undefined : replaced;
    const request: DeviceRequest = {
      ...ask,
      roles: union(merged?.roles ?? [], ask.roles),
      scopes: union(merged?.scopes ?? [], ask.scopes),
      surface: merged && !ask.roles.includes('node') ? merged.surface : ask.surface,
      requestId: randomUUID(),
      state: 'pending',
      createdAtMs: now,
      expiresAtMs: now + (ask.code ? TIMES.userCode : TIMES.request),
    };
    await this.records.put(tx, request.requestId, request);
    await this.forgetOld(tx);
    tx.afterCommit(() => {
      this.track(request);
      this.opened.emit(request);
    });
    return request;
  }

  async decide(tx: Transaction, request: DeviceRequest, state: Decision): Promise<void> {
    const decided = requestSchema.parse({ ...request, state, decidedAtMs: this.clock.now() });
    await this.records.put(tx, request.requestId, decided);
    tx.afterCommit(() => {
      this.waiting.delete(request.applicant.deviceId);
      this.decided.emit(decided);
    });
  }

  async spendCode(tx: Transaction, request: DeviceRequest): Promise<void> {
    await this.records.put(tx, request.requestId, {
      ...request,
      code: request.code && { ...request.code, spent: true },
    });
  }

  /** Sets the note on a request's approval card: how its SSH check is going, or why it failed. */
  note({ applicant, requestId }: DeviceRequest, note: string): void {
    const open = this.waiting.get(applicant.deviceId);
    if (open?.requestId !== requestId) return;
    open.note = note;
    this.noted.emit();
  }

  close(): void {
    this.expiry.stop();
  }

  checkRoom({ applicant }: Ask): void {
    const open = [...this.waiting.values()].filter((request) => !this.lapsed(request));
    const group = addressGroup(applicant.remoteIp);
    const fromThere = open.filter((request) => addressGroup(request.applicant.remoteIp) === group);
    if (open.length < LIMITS.requests && fromThere.length < LIMITS.requestsPerAddress) return;
    const where = open.length < LIMITS.requests ? ' from this address' : '';
    throw new ClawdiaError(
      'LIMIT_REACHED',
      `Too many requests are waiting${where}.`,
      'Try again in a few minutes, or ask the owner for an invite.',
    );
  }

  private lapsed({ expiresAtMs }: DeviceRequest): boolean {
    return expiresAtMs <= this.clock.now();
  }

  private track(request: DeviceRequest): void {
    this.waiting.set(request.applicant.deviceId, { ...request });
    this.expiry.at(request.expiresAtMs);
  }

  private async forgetOld(tx: Transaction): Promise<void> {
    const decided = this.records.all().filter(({ state }) => state !== 'pending');
    const excess = decided.length - LIMITS.decidedRequests;
    const old = decided.filter(
      ({ decidedAtMs = 0 }, index) => index < excess || this.clock.now() - decidedAtMs > TIMES.decidedRequest,
    );
    await this.records.deleteAll(
      tx,
      old.map(({ requestId }) => requestId),
    );
  }

  private async sweep(): Promise<void> {
    const lapsed = () => [...this.waiting.values()].filter((request) => this.lapsed(request));
    try {
      if (lapsed().length > 0) {
        await this.database.write(async (tx) => {
          for (const request of lapsed()) await this.decide(tx, request, 'expired');
        });
      }
      for (const { expiresAtMs } of this.waiting.values()) this.expiry.at(expiresAtMs);
    } catch {
      // Retry later. An expired request is already hidden and cannot be approved, so only its event is
      // delayed.
      this.expiry.within(5 * SECOND);
    }
  }
}
