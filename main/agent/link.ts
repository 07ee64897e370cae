import * as z from 'zod';
import { Calls } from '../client/control/calls';
import type { Opened, Route } from '../client/transport/route';
import { Socket } from '../client/transport/socket';
import { withStream } from '../client/transport/with-stream';
import type { Clock } from '../platform/clock';
import { Signal } from '../platform/emitter';
import type { Signer } from '../platform/keys/signing';
import type { Supervised } from '../platform/network/supervisor';
import { ClawdiaError } from '../protocol/errors';
import { LIMITS, TIMES } from '../protocol/limits';
import type { Api, MethodName, ParamsOf, ResultOf } from '../protocol/methods/table';
import {
  type Direction,
  type Envelope,
  EnvelopeReader,
  envelopeLine,
  LINK_PROTOCOL,
} from '../protocol/wire/envelope';
import { wireError } from '../protocol/wire/frames';
import { linkProof } from '../protocol/wire/proofs';
import { parseReply } from '../protocol/wire/replies';

/** The device's end of `/ws/device`: the one socket that an agent keeps, for its work and its own calls. */
export class Link implements Api, Supervised {
  readonly envelopes = new Signal<Envelope>();
  readonly closed: Promise<ClawdiaError>;
  private readonly socket: Socket;
  private readonly calls: Calls;

  private constructor(
    route: Route,
    opened: Opened,
    token: string,
    private readonly clock: Clock,
  ) {
    const reader = new EnvelopeReader(LIMITS.socketBufferBytes);
    this.socket = new Socket(route, opened, '/ws/device', [LINK_PROTOCOL, token], (data) => {
      for (const envelope of reader.read(data)) this.receive(envelope);
    });
    this.calls = new Calls(
      (id, method, params) => this.send(id, method, params, 'request'),
      2 * route.timeoutMs,
    );
    this.closed = this.socket.closed;
    void this.closed.then((reason) => this.calls.end(reason));
  }

  /** Proves the device's key, and resolves when the gateway has let it in. */
  static open(route: Route, token: string, signer: Signer, clock: Clock): Promise<Link> {
    return withStream(route, (opened) => {
      const link = new Link(route, opened, token, clock);
      const pin = opened.unvouchedPin;
      return new Promise<Link>((resolve, reject) => {
        void link.closed.then(reject);
        const stop = link.envelopes.on(({ corrId, type, payload }) => {
          if (type === 'challenge') {
            const { nonce } = parseReply(z.object({ nonce: z.string() }), payload, 'challenge');
            link.send(corrId, 'proof', { signature: signer.sign(linkProof(nonce, pin)), pin });
          }
          if (type !== 'ready') return;
          stop();
          link.socket.expectTraffic(clock, TIMES.heartbeat);
          resolve(link);
        });
      });
    });
  }

  call<Name extends MethodName>(name: Name, params: ParamsOf<Name>): Promise<ResultOf<Name>> {
    return this.calls.call(name, params);
  }

  /** Sends a heartbeat, and resolves when the gateway has acknowledged it. */
  beat(heartbeat: object): Promise<unknown> {
    return this.calls.make('heartbeat', heartbeat);
  }

  send(corrId: string, type: string, payload: unknown, direction: Direction = 'response'): void {
    this.socket.send(envelopeLine(corrId, type, direction, payload, this.clock.now()));
  }

  answers(waitMs: number): Promise<boolean> {
    return this.socket.answers(waitMs);
  }

  close(): void {
    this.socket.end();
  }

  private receive(envelope: Envelope): void {
    const { corrId, type, direction, payload } = envelope;
    const fault =
      type === 'error' ? ClawdiaError.fromWire(parseReply(wireError, payload, 'error')) : undefined;
    if (direction === 'response') this.calls.answer(corrId, fault ?? payload);
    else if (fault) this.socket.end(fault);
    else this.envelopes.emit(envelope);
  }
}
