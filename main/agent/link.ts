import * as z from 'zod';
import { Socket } from '../client/socket';
import { type Route, withStream } from '../client/transport';
import type { Clock } from '../platform/clock';
import type { Signer } from '../platform/signing';
import { type Envelope, EnvelopeReader, envelopeLine, LINK_PROTOCOL } from '../protocol/envelope';
import { ClawdiaError } from '../protocol/errors';
import { wireError } from '../protocol/frames';
import { parseAs } from '../protocol/json';
import { TIMES } from '../protocol/limits';
import { linkProof } from '../protocol/proofs';

export interface Link {
  closed: Promise<ClawdiaError>;
  send(corrId: string, type: string, payload: unknown): void;
  close(): void;
}

/** Dials `/ws/device`, proves the device's key, and resolves when the gateway has let it in. */
export function openLink(
  route: Route,
  token: string,
  signer: Signer,
  clock: Clock,
  receive: (envelope: Envelope) => void,
): Promise<Link> {
  return withStream(
    route,
    (opened) =>
      new Promise((resolve, reject) => {
        const reader = new EnvelopeReader();
        const send: Link['send'] = (corrId, type, payload) =>
          socket.send(
            envelopeLine(
              corrId,
              type,
              type.startsWith('session.') ? 'response' : 'request',
              payload,
              clock.now(),
            ),
          );
        const handle = (envelope: Envelope) => {
          const { corrId, type, direction, payload } = envelope;
          if (type === 'challenge') {
            const { nonce } = parseAs(z.object({ nonce: z.string() }), payload, 'challenge');
            send(corrId, 'proof', {
              signature: signer.sign(linkProof(nonce, opened.unvouchedPin)),
              pin: opened.unvouchedPin,
            });
          } else if (type === 'ready') {
            socket.expectTraffic(clock, TIMES.heartbeat);
            resolve({ closed: socket.closed, send, close: () => socket.end() });
          } else if (type === 'error' && direction === 'event')
            socket.end(ClawdiaError.fromWire(parseAs(wireError, payload, 'error')));
          else receive(envelope);
        };
        const socket: Socket = new Socket(route, opened, '/ws/device', [LINK_PROTOCOL, token], (data) => {
          for (const envelope of reader.read(data)) handle(envelope);
        });
        void socket.closed.then(reject);
      }),
  );
}
