import { deadline, systemClock } from '../platform/clock';
import { ClawdiaError } from '../protocol/errors';
import { MINUTE, SECOND } from '../protocol/limits';
import { count } from '../protocol/text';

/** Calls that may wait for a whole vault to be encrypted afresh. */
const LONG_CALLS = new Set(['device.pair.remove', 'vault.commit', 'gateway.backup']);

/** The calls on one socket that wait for their answers. Each ends: by its answer, its deadline or the socket's end. */
export class Calls {
  private readonly waiting = new Map<string, (outcome: unknown) => void>();
  private made = 0;
  private ended?: ClawdiaError;

  constructor(
    private readonly send: (id: string, method: string, params: unknown) => void,
    private readonly patienceMs: number,
  ) {}

  async make(method: string, params: unknown): Promise<unknown> {
    if (this.ended) throw this.ended;
    const id = String(++this.made);
    const reply = new Promise((resolve) => this.waiting.set(id, resolve));
    this.send(id, method, params);
    const patience = LONG_CALLS.has(method) ? 10 * MINUTE : this.patienceMs;
    const late = () =>
      new ClawdiaError(
        'TIMEOUT',
        `The gateway did not answer ${method} within ${count(patience / SECOND, 'second')}.`,
        'It may have been done all the same: look before you try again.',
      );
    const outcome = await deadline(systemClock, patience, reply, late).finally(() => this.waiting.delete(id));
    if (outcome instanceof ClawdiaError) throw outcome;
    return outcome;
  }

  /** An error as the outcome fails the call. */
  answer(id: string, outcome: unknown): void {
    this.waiting.get(id)?.(outcome);
  }

  end(reason: ClawdiaError): void {
    this.ended = reason;
    for (const settle of this.waiting.values()) settle(reason);
  }
}
