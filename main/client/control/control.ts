import type { Clock } from '../../platform/clock';
import { Signal } from '../../platform/emitter';
import { ClawdiaError } from '../../protocol/errors';
import { SECOND } from '../../protocol/limits';
import type { Api, MethodName, ParamsOf, ResultOf } from '../../protocol/methods/table';
import { type Feature, supports } from '../../protocol/wire/features';
import {
  type Challenge,
  challengeSchema,
  gatewayFrame,
  type Hello,
  helloSchema,
} from '../../protocol/wire/frames';
import { parseReply } from '../../protocol/wire/replies';
import type { Opened, Route } from '../transport/route';
import { Socket } from '../transport/socket';
import { withStream } from '../transport/with-stream';
import { Calls } from './calls';

export interface GatewayEvent {
  event: string;
  payload?: unknown;
}

/** A control socket after its handshake. */
export class Control implements Api {
  readonly events = new Signal<GatewayEvent>();
  readonly closed: Promise<ClawdiaError>;
  hello: Hello = {};
  /** Takes the frames of brokered requests, which begin with a zero byte. */
  onBinary?: (frame: Buffer) => void;
  readonly socket: Socket;
  private readonly calls: Calls;

  private constructor(route: Route, opened: Opened) {
    this.socket = new Socket(route, opened, '/ws', [], (data) => this.receive(data));
    this.calls = new Calls(
      (id, method, params) => this.socket.send(JSON.stringify({ type: 'req', id, method, params })),
      2 * route.timeoutMs,
    );
    this.closed = this.socket.closed;
    void this.closed.then((reason) => this.calls.end(reason));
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
        const params = answer(parseReply(challengeSchema, challenge, 'challenge'), opened);
        control.hello = parseReply(helloSchema, await control.calls.make('connect', params), 'hello');
        control.socket.expectTraffic(clock, control.hello.policy?.tickIntervalMs ?? 30 * SECOND);
        return control;
      } catch (error) {
        control.close();
        throw error;
      }
    });
  }

  call<Name extends MethodName>(name: Name, params: ParamsOf<Name>): Promise<ResultOf<Name>> {
    return this.calls.call(name, params);
  }

  /** False where the gateway is older than the feature. */
  supports(feature: Feature): boolean {
    return supports(feature, this.hello.features?.methods, this.hello.clawdia?.features);
  }

  answers(waitMs: number): Promise<boolean> {
    return this.socket.answers(waitMs);
  }

  close(): void {
    this.socket.end();
  }

  private receive(data: Buffer): void {
    if (this.onBinary && data[0] === 0) {
      this.onBinary(data);
      return;
    }
    const frame = gatewayFrame.safeParse(JSON.parse(data.toString())).data;
    if (frame?.type === 'event') this.events.emit(frame);
    if (frame?.type !== 'res') return;
    const { error = { code: 'UNAVAILABLE', message: 'The gateway gave no reason.' } } = frame;
    this.calls.answer(frame.id, frame.ok ? frame.payload : ClawdiaError.fromWire(error));
  }
}
