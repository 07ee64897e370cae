// The rules of the OAuth device authorization grant: https://www.rfc-editor.org/rfc/rfc8628
import { randomInt } from 'node:crypto';
import type { Clock } from '../platform/clock';
import { randomToken, sha256Hex } from '../platform/keys/signing';
import { ClawdiaError } from '../protocol/errors';
import { LIMITS, SECOND } from '../protocol/limits';
import { CODE_ALPHABET, CODE_LENGTH } from '../protocol/pairing/user-code';
import type { Database } from '../storage/sql/database';
import type { Admission } from './admission';
import { covers, type Device, type Devices, rightsOf } from './devices';
import { Guesses } from './guesses';
import { type Ask, type DeviceRequest, decidedError, type Requests } from './requests';

export const POLL_INTERVAL_MS = SECOND;
/** Timers on the two sides drift, and a poll that is early by this much is still on time. */
const POLL_LEEWAY_MS = 100;

/** The errors that a poll can return (RFC 8628 section 3.5). */
export type PollError =
  'authorization_pending' | 'slow_down' | 'access_denied' | 'expired_token' | 'invalid_grant';

/** Lets a device join by user code: issues the codes, looks them up for approvers, and answers polls. */
export class DeviceGrant {
  private readonly guesses: Guesses;
  private readonly polls = new Map<string, { lastAt: number; intervalMs: number }>();

  constructor(
    private readonly parts: {
      database: Database;
      requests: Requests;
      devices: Devices;
      admission: Admission;
      clock: Clock;
    },
  ) {
    this.guesses = new Guesses(parts.clock, 'codes');
    parts.requests.decided.on(({ requestId }) => this.polls.delete(requestId));
  }

  /** Opens a request, and issues its device code and user code (RFC 8628 section 3.2). */
  async begin(ask: Ask): Promise<{ deviceCode: string; userCode: string; request: DeviceRequest }> {
    const { requests, admission } = this.parts;
    const deviceCode = randomToken();
    return admission.openRequest(ask, async (tx) => {
      let userCode = newUserCode();
      while (this.withUserCode(userCode)) userCode = newUserCode();
      const request = await requests.open(tx, {
        ...ask,
        alone: true,
        code: { userCode, hash: sha256Hex(deviceCode), spent: false },
      });
      return { deviceCode, userCode, request };
    });
  }

  /**
   * Finds the pending request with a user code. Codes are short, so each approver's wrong guesses are
   * rate-limited (RFC 8628 section 5.1).
   */
  find(guesser: string, userCode: string): DeviceRequest {
    const request = this.guesses.attempt(guesser, () => this.withUserCode(userCode));
    if (!request) {
      const hint = `Read it again from the new machine. After ${LIMITS.guesses} wrong codes you must wait.`;
      throw new ClawdiaError('REQUEST_UNKNOWN', `No request has the code ${userCode}.`, hint);
    }
    if (request.state !== 'pending') throw decidedError(request.state);
    return request;
  }

  /** Answers a device's poll (RFC 8628 section 3.4). An approved device code can be exchanged only once. */
  async poll(deviceCode: string): Promise<{ device: Device; request: DeviceRequest } | PollError> {
    const { database, requests, devices, clock } = this.parts;
    const hash = sha256Hex(deviceCode);
    const [request] = requests.history(({ code }) => code?.hash === hash);
    if (!request || request.code?.spent) return 'invalid_grant';
    if (request.state === 'rejected') return 'access_denied';
    if (request.state === 'pending') return this.pace(request.requestId);
    if (request.state !== 'approved' || request.expiresAtMs <= clock.now()) return 'expired_token';
    return database.write(async (tx) => {
      if (requests.get(request.requestId)?.code?.spent) return 'invalid_grant';
      const device = devices.member(request.applicant.deviceId);
      if (!device || !covers(rightsOf(device), request)) return 'access_denied';
      await requests.spendCode(tx, request);
      return { device, request };
    });
  }

  private pace(requestId: string): PollError {
    const now = this.parts.clock.now();
    const { lastAt, intervalMs } = this.polls.get(requestId) ?? {
      lastAt: -Infinity,
      intervalMs: POLL_INTERVAL_MS,
    };
    const early = Math.abs(now - lastAt) < intervalMs - POLL_LEEWAY_MS;
    this.polls.set(requestId, { lastAt: now, intervalMs: intervalMs + (early ? 5 * SECOND : 0) });
    return early ? 'slow_down' : 'authorization_pending';
  }

  private withUserCode(userCode: string): DeviceRequest | undefined {
    return this.parts.requests.history(({ code }) => code?.userCode === userCode)[0];
  }
}

function newUserCode(): string {
  const letters = Array.from(
    { length: CODE_LENGTH },
    () => CODE_ALPHABET[randomInt(CODE_ALPHABET.length)],
  ).join('');
  return `${letters.slice(0, 4)}-${letters.slice(4)}`;
}
