import { deadline, systemClock } from '../../platform/clock';
import { ClawdiaError } from '../../protocol/errors';
import { SECOND, TIMES } from '../../protocol/limits';
import { contractOf, type MethodName, parseResult, type ResultOf } from '../../protocol/methods/table';
import { count } from '../../protocol/text/text';

/**
 * Tracks the pending calls on one socket. Each one settles: by its reply, by its deadline, or when the socket
 * closes.
 */
export class Calls {
  private readonly waiting = new Map<string, (outcome: unknown) => void>();
  private made = 0;
  private ended?: ClawdiaError;

  constructor(
    private readonly send: (id: string, method: string, params: unknown) => void,
    private readonly patienceMs: number,
  ) {}

  /** Calls a method, and validates the reply against the method's contract. */
  async call<Name extends MethodName>(name: Name, params: unknown): Promise<ResultOf<Name>> {
    return parseResult(name, await this.make(name, params));
  }

  /** Makes a call that has no contract, such as the handshake. The caller validates the reply. */
  async make(method: string, params: unknown): Promise<unknown> {
    if (this.ended) throw this.ended;
    const id = String(++this.made);
    const reply = new Promise((resolve) => this.waiting.set(id, resolve));
    this.send(id, method, params);
    const patience = contractOf(method)?.slow ? TIMES.slowCall : this.patienceMs;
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

  /** Settles a pending call. An outcome that is a `ClawdiaError` rejects it. */
  answer(id: string, outcome: unknown): void {
    this.waiting.get(id)?.(outcome);
  }

  end(reason: ClawdiaError): void {
    this.ended = reason;
    for (const settle of this.waiting.values()) settle(reason);
  }
}
