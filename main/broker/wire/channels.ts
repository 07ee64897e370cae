// Multiplexes two-way byte streams over one WebSocket. Each stream has its own flow-control window, so a slow
// reader holds up only its own sender. docs/protocol.md describes the frames.
import { randomUUID } from 'node:crypto';
import { Duplex } from 'node:stream';
import { ClawdiaError } from '../../protocol/errors';
import { LIMITS } from '../../protocol/limits';
import { wireError } from '../../protocol/wire/frames';

const [OPEN, HEAD, DATA, END, CREDIT, RESET] = [1, 2, 3, 4, 5, 6];
const HEADER_BYTES = 6;
/**
 * The most data in one frame. Each stream has at most one data frame waiting for the socket, so all streams
 * together stay within `socketBufferBytes`.
 */
const DATA_BYTES = 32 * 1024;
/** Each data frame uses this much window on top of its data, which also bounds the number of tiny frames. */
const FRAME_COST = 256;

export function isChannelFrame(data: Buffer): boolean {
  return data[0] === 0;
}

type SendFrame = (type: number, payload?: Buffer, flushed?: () => void) => void;

function json(value: unknown): Buffer {
  return Buffer.from(JSON.stringify(value));
}

/** One two-way byte stream with its own flow control, carrying one brokered request and its reply. */
export class Channel extends Duplex {
  onHead?: (head: unknown) => void;
  /** The number of data bytes sent and received so far. */
  sent = 0;
  received = 0;
  private mayStillSend: number = LIMITS.brokerWindowBytes;
  private unacknowledged = 0;
  private onCredit?: () => void;
  private sentEnd = false;
  private gotEnd = false;
  private isReset = false;

  constructor(
    /** Names the WebSocket that carries this channel. It belongs to one run on one device. */
    readonly link: string,
    private readonly frame: SendFrame,
    private readonly onGone: () => void,
  ) {
    super({ highWaterMark: DATA_BYTES });
    // An unhandled 'error' event would throw. Users see a failure through their pipe, or on 'close'.
    this.on('error', () => {});
  }

  sendHead(head: object): void {
    this.frame(HEAD, json(head));
  }

  /** Handles a frame for this channel. Returns false if the other side has violated the protocol. */
  accept(type: number, payload: Buffer): boolean {
    if (type === HEAD) this.onHead?.(JSON.parse(payload.toString()));
    else if (type === CREDIT) {
      this.mayStillSend += payload.readUInt32BE();
      this.onCredit?.();
    } else if (type === RESET)
      this.reset(ClawdiaError.fromWire(wireError.parse(JSON.parse(payload.toString()))));
    else if (this.gotEnd) return false;
    else if (type === END) {
      this.gotEnd = true;
      this.push(null);
    } else if (type === DATA && payload.length > 0) {
      this.received += payload.length;
      this.unacknowledged += payload.length + FRAME_COST;
      if (this.unacknowledged > LIMITS.brokerWindowBytes) return false;
      this.push(payload);
    } else return false;
    return this.mayStillSend <= LIMITS.brokerWindowBytes;
  }

  /**
   * Aborts the channel without telling the other side. If the incoming stream has already ended, its data can
   * still be read. Later writes are dropped.
   */
  reset(reason: ClawdiaError): void {
    this.isReset = true;
    if (!this.gotEnd) this.destroy(reason);
    else {
      this.onCredit?.();
      this.emit('abandoned');
    }
  }

  override _read(): void {
    if (this.unacknowledged < LIMITS.brokerWindowBytes / 4 || this.isReset) return;
    const credit = Buffer.alloc(4);
    credit.writeUInt32BE(this.unacknowledged);
    this.unacknowledged = 0;
    this.frame(CREDIT, credit);
  }

  override _write(chunk: Buffer, encoding: BufferEncoding, done: () => void): void {
    const size = Math.min(chunk.length, DATA_BYTES);
    this.onCredit = undefined;
    if (this.isReset || this.destroyed || size === 0) done();
    else if (size + FRAME_COST > this.mayStillSend) this.onCredit = () => this._write(chunk, encoding, done);
    else {
      this.mayStillSend -= size + FRAME_COST;
      this.sent += size;
      this.frame(DATA, chunk.subarray(0, size), () => this._write(chunk.subarray(size), encoding, done));
    }
  }

  override _final(done: () => void): void {
    this.sentEnd = true;
    if (!this.isReset) this.frame(END);
    done();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    const reason = error
      ? ClawdiaError.from(error)
      : new ClawdiaError('CANCELLED', 'The request was given up.', 'Send it again.');
    if (!this.isReset && !(this.sentEnd && this.gotEnd)) this.frame(RESET, json(reason.toWire()));
    this.onGone();
    done(error);
  }
}

/**
 * All the channels of one WebSocket. Only the device opens channels; the gateway accepts them in `onOpen`.
 */
export class Channels {
  private readonly live = new Map<number, Channel>();
  private readonly link = randomUUID();
  private lastId = 0;

  constructor(
    private readonly send: (frame: Buffer, flushed?: () => void) => void,
    private readonly onOpen?: (channel: Channel, head: unknown) => void,
  ) {}

  open(head: object): Channel {
    const channel = this.add(++this.lastId);
    this.frame(this.lastId, OPEN, json(head));
    return channel;
  }

  /** Handles an incoming frame. Returns false on a protocol violation, and the socket must then be closed. */
  receive(frame: Buffer): boolean {
    try {
      const [type = 0, id, payload] = [frame[1], frame.readUInt32BE(2), frame.subarray(HEADER_BYTES)];
      // JSON escaping can turn one byte of a header into six (`\u00XX`).
      if (payload.length > (type === DATA ? DATA_BYTES : 6 * LIMITS.brokerHeaderBytes)) return false;
      // A frame for an unknown channel is ignored: it may have been in flight when the channel was reset.
      if (type !== OPEN) return this.live.get(id)?.accept(type, payload) ?? true;
      if (!this.onOpen || id <= this.lastId) return false;
      const head = JSON.parse(payload.toString());
      this.lastId = id;
      this.onOpen(this.add(id), head);
      return true;
    } catch {
      return false;
    }
  }

  close(reason: ClawdiaError): void {
    for (const channel of [...this.live.values()]) channel.reset(reason);
  }

  private add(id: number): Channel {
    const channel = new Channel(
      this.link,
      (type, payload, flushed) => this.frame(id, type, payload, flushed),
      () => this.live.delete(id),
    );
    this.live.set(id, channel);
    return channel;
  }

  private frame(id: number, type: number, payload?: Buffer, flushed?: () => void): void {
    const frame = Buffer.allocUnsafe(HEADER_BYTES + (payload?.length ?? 0));
    frame.writeUInt16BE(type);
    frame.writeUInt32BE(id, 2);
    payload?.copy(frame, HEADER_BYTES);
    this.send(frame, flushed);
  }
}
