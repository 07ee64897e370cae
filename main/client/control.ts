import type { Api, MethodName, ParamsOf, ResultOf } from '../gateway/methods/table';
import { type Clock, deadline, systemClock } from '../platform/clock';
import { Signal } from '../platform/signal';
import { ClawdiaError } from '../protocol/errors';
import { type Challenge, challengeSchema, gatewayFrame, type Hello, helloSchema } from '../protocol/frames';
import { parseAs } from '../protocol/json';
import { MINUTE, SECOND } from '../protocol/limits';
import { Socket } from './socket';
import { nameOf, type Opened, type Route, withStream } from './transport';

export interface GatewayEvent {
  event: string;
  payload?: unknown;
}

/** Calls that may wait for a whole vault to be encrypted afresh. */
const LONG_CALLS = new Set(['device.pair.remove', 'vault.commit', 'gateway.backup']);

/** A control socket after its handshake. */
export class Control implements Api {
  readonly events = new Signal<GatewayEvent>();
  readonly closed: Promise<ClawdiaError>;
  hello: Hello = {};
  private readonly socket: Socket;
  private readonly waiting = new Map<
    string,
    { resolve(payload: unknown): void; reject(error: ClawdiaError): void }
  >();
  private calls = 0;

  private constructor(
    private readonly route: Route,
    opened: Opened,
  ) {
    this.socket = new Socket(route, opened, '/ws', [], (data) => this.receive(data));
    this.closed = this.socket.closed;
    void this.closed.then((reason) => {
      for (const { reject } of this.waiting.values()) reject(reason);
    });
  }

  /** `answer` turns the gateway's challenge into the parameters of `connect`. */
  static open(
    route: Route,
    clock: Clock,
    answer: (challenge: Challenge, opened: Opened) => object,
  ): Promise<Control> {
    return withStream(route, async (opened) => {
      const control = new Control(route, opened);
      try {
        const challenge = await new Promise((resolve, reject) => {
          control.events.on(({ event, payload }) => event === 'connect.challenge' && resolve(payload));
          void control.closed.then(reject);
        });
        const params = answer(parseAs(challengeSchema, challenge, 'challenge'), opened);
        control.hello = parseAs(helloSchema, await control.request('connect', params), 'hello');
        control.socket.expectTraffic(clock, control.hello.policy?.tickIntervalMs ?? 30 * SECOND);
        return control;
      } catch (error) {
        control.close();
        throw error;
      }
    });
  }

  call<Name extends MethodName>(name: Name, params: ParamsOf<Name>): Promise<ResultOf<Name>> {
    return this.request(name, params) as Promise<ResultOf<Name>>;
  }

  /** A call whose result the caller checks itself, as from another product's gateway. */
  request(method: string, params: unknown): Promise<unknown> {
    if (this.socket.reason) return Promise.reject(this.socket.reason);
    const id = String(++this.calls);
    const reply = new Promise((resolve, reject) => this.waiting.set(id, { resolve, reject }));
    this.socket.send(JSON.stringify({ type: 'req', id, method, params }));
    const patience = LONG_CALLS.has(method) ? 10 * MINUTE : 2 * this.route.timeoutMs;
    const late = () =>
      new ClawdiaError(
        'TIMEOUT',
        `No answer to ${method} from ${nameOf(this.route)} within ${patience / SECOND} seconds.`,
        'It may have been done all the same: look before you try again.',
      );
    return deadline(systemClock, patience, reply, late).finally(() => this.waiting.delete(id));
  }

  close(): void {
    this.socket.end();
  }

  private receive(data: Buffer): void {
    const frame = gatewayFrame.safeParse(JSON.parse(data.toString())).data;
    if (frame?.type === 'event') this.events.emit(frame);
    if (frame?.type !== 'res') return;
    const call = this.waiting.get(frame.id);
    if (frame.ok) call?.resolve(frame.payload);
    else
      call?.reject(
        ClawdiaError.fromWire(frame.error ?? { code: 'UNAVAILABLE', message: 'The gateway gave no reason.' }),
      );
  }
}
