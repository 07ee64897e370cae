import type { Socket } from 'node:net';
import type { WebSocket } from 'ws';
import { corkForThisTurn } from '../../platform/network/cork';
import { LIMITS } from '../../protocol/limits';
import { CLOSE } from '../../protocol/wire/close-codes';
import type { Caller } from '../calls/caller';
import type { RequestSource } from '../calls/request-source';

/** How long the other side has to answer a close frame before the socket is terminated. */
const CLOSE_GRACE_MS = 1000;

/** One open WebSocket: a control socket, a device link or a browser link. */
export class Peer {
  caller?: Caller;
  /** Turns an event into a frame, or into nothing if this kind of socket has no use for it. */
  encode?: (event: string, payload: unknown, broadcast: boolean) => string | undefined;
  /** The number of heartbeat periods since any data arrived on this socket. */
  silentTicks = 0;
  /**
   * The number of calls in flight that may revoke this socket's own credential. `recheck` leaves the socket
   * open until they have been answered.
   */
  selfEnding = 0;
  private ended = false;
  private holds = 0;
  private cleanups: (() => void)[] = [];

  constructor(
    private readonly webSocket: WebSocket,
    readonly socket: Socket,
    readonly source: RequestSource,
  ) {
    webSocket.on('close', () => this.finish()).on('error', () => this.finish());
    socket.on('data', () => {
      this.silentTicks = 0;
    });
  }

  get isOpen(): boolean {
    return !this.ended;
  }

  get isHeld(): boolean {
    return this.holds > 0;
  }

  onMessage(listener: (data: Buffer) => void): void {
    this.webSocket.on('message', (data: Buffer) => this.ended || listener(data));
  }

  /**
   * Registers a cleanup that runs once, as soon as either side ends the socket, without waiting for the
   * other.
   */
  onEnd(cleanup: () => void): void {
    if (this.ended) cleanup();
    else this.cleanups.push(cleanup);
  }

  /**
   * Raises the frame size limit after authentication. `ws` fixes the limit for a socket's whole life and has
   * no public way to change it, so this sets a private field.
   */
  allowLargeFrames(): void {
    (this.webSocket as unknown as { _receiver: { _maxPayload: number } })._receiver._maxPayload =
      LIMITS.frameBytes;
  }

  /** `flushed` is called when the kernel has taken the frame, or with an error if it never will. */
  send(frame: string | Buffer, flushed?: (error?: Error) => void): void {
    if (this.webSocket.bufferedAmount > LIMITS.socketBufferBytes) this.terminate();
    if (this.ended) flushed?.(new Error('The socket is closed.'));
    else this.webSocket.send(frame, flushed);
  }

  /** Like `send`, but batches all the frames of one event-loop turn into one write. */
  sendSoon(frame: Buffer, flushed?: () => void): void {
    corkForThisTurn(this.socket);
    this.send(frame, flushed);
  }

  notify(event: string, payload: unknown, broadcast = false): void {
    const frame = this.encode?.(event, payload, broadcast);
    if (frame) this.send(frame);
  }

  /** Stops reading until the returned function is called, which puts back-pressure on the sender. */
  hold(): () => void {
    if (this.holds++ === 0) this.webSocket.pause();
    return () => {
      if (--this.holds === 0) this.webSocket.resume();
    };
  }

  ping(): void {
    this.webSocket.ping();
  }

  /** Closes the socket if its caller's credential is no longer valid. */
  recheck(): void {
    try {
      if (this.selfEnding === 0) this.caller?.confirm();
    } catch {
      this.close(CLOSE.removed, 'device removed');
    }
  }

  close(code: number, reason = ''): void {
    if (this.ended) return;
    this.webSocket.close(code, reason);
    setTimeout(() => this.webSocket.terminate(), CLOSE_GRACE_MS).unref();
    this.finish();
  }

  terminate(): void {
    this.webSocket.terminate();
    this.finish();
  }

  private finish(): void {
    this.ended = true;
    const cleanups = this.cleanups;
    this.cleanups = [];
    for (const cleanup of cleanups) cleanup();
  }
}
