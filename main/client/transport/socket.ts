import { setImmediate as afterReads, setTimeout as sleep } from 'node:timers/promises';
import WebSocket from 'ws';
import { type Cancel, type Clock, every } from '../../platform/clock';
import { corkForThisTurn } from '../../platform/network/cork';
import { ClawdiaError } from '../../protocol/errors';
import { LIMITS } from '../../protocol/limits';
import { socketUrl } from '../../protocol/pairing/address';
import { label } from '../../protocol/text/text';
import { CLOSE } from '../../protocol/wire/close-codes';
import { refusalIn } from './http';
import { headersFor, readReply } from './http-exchange';
import { nameOf, type Opened, type Route, unreachable } from './route';

const LOOKS_PER_PERIOD = 4;
const CLOSE_GRACE_MS = 1000;

/** A WebSocket to a gateway. It always closes with a reason, and detects a peer that has gone silent. */
export class Socket {
  /** Resolves, never rejects, with why it ended. */
  readonly closed: Promise<ClawdiaError>;
  private readonly webSocket: WebSocket;
  private readonly stream: Opened['stream'];
  private finish: (reason: ClawdiaError) => void = () => {};
  private stopWatching?: Cancel;
  private quietLooks = 0;
  private heard = 0;
  private reason?: ClawdiaError;

  constructor(
    private readonly route: Route,
    opened: Opened,
    path: string,
    protocols: string[],
    onMessage: (data: Buffer) => void,
  ) {
    const { stream } = opened;
    this.stream = stream;
    this.closed = new Promise((resolve) => {
      this.finish = resolve;
    });
    // The stream is already encrypted where it must be, so `ws` is not to wrap it again.
    const url = socketUrl(opened.url, path).replace(/^wss:/, 'ws:');
    const options = {
      createConnection: () => stream,
      headers: headersFor(opened),
      maxPayload: LIMITS.socketBufferBytes,
      perMessageDeflate: false,
    };
    this.webSocket = new WebSocket(url, protocols, options as unknown as WebSocket.ClientOptions)
      .on('open', () =>
        stream.on('data', () => {
          this.quietLooks = 0;
          this.heard++;
        }),
      )
      .on('message', (data: Buffer) => {
        try {
          if (!this.reason) onMessage(data);
        } catch (error) {
          this.end(
            new ClawdiaError(
              'DISCONNECTED',
              `${nameOf(route)} sent something unreadable. ${ClawdiaError.from(error).message}`,
              'Check that it is a gateway.',
            ),
          );
        }
      })
      .on('unexpected-response', (_, response) => {
        readReply(response).then(
          (reply) => this.end(refusalIn(reply, route)),
          (error) => this.end(unreachable(error, route)),
        );
      })
      .on('error', (error) => this.end(unreachable(error, route)))
      .on('close', (code, why) => {
        const message = `The connection to ${nameOf(route)} closed${why.length > 0 ? `: ${label(why.toString(), 120)}` : ''}.`;
        this.end(new ClawdiaError('DISCONNECTED', message, 'Try again.', { closeCode: code }));
      });
  }

  send(frame: string): void {
    if (!this.reason) this.webSocket.send(frame);
  }

  /** Sends a binary frame. All frames sent in one turn of the event loop go out in one write. */
  sendSoon(frame: Buffer, flushed?: () => void): void {
    corkForThisTurn(this.stream);
    if (this.reason) flushed?.();
    else this.webSocket.send(frame, flushed);
  }

  /** Pings, and says whether anything at all has arrived by the end of the wait. */
  async answers(waitMs: number): Promise<boolean> {
    const before = this.heard;
    if (!this.reason) this.webSocket.ping();
    await sleep(waitMs, undefined, { ref: false });
    // If this process was busy or suspended during the wait, let it read pending data before deciding.
    await afterReads();
    return this.heard > before;
  }

  /** Ends the socket after two periods in which nothing has arrived. */
  expectTraffic(clock: Clock, periodMs: number): void {
    if (this.reason) return;
    this.stopWatching = every(clock, periodMs / LOOKS_PER_PERIOD, () => {
      if (++this.quietLooks < 2 * LOOKS_PER_PERIOD) return;
      this.end(
        new ClawdiaError(
          'TIMEOUT',
          `Nothing has been heard from ${nameOf(this.route)} for two heartbeats.`,
          'Check the network.',
        ),
      );
    });
  }

  end(reason = new ClawdiaError('DISCONNECTED', 'The connection was closed.', 'Connect again.')): void {
    if (this.reason) return;
    this.reason = reason;
    this.stopWatching?.();
    this.webSocket.close(CLOSE.normal);
    setTimeout(() => this.webSocket.terminate(), CLOSE_GRACE_MS).unref();
    this.finish(reason);
  }
}
