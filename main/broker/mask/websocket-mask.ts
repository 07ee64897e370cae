// Masks keys in the frames that a provider sends on a WebSocket (RFC 6455 §5).
import { LIMITS } from '../../protocol/limits';
import { UnsafeReply } from '../wire/http-heads';
import { type Filter, type KeyMask, NOTHING, StreamMask } from './key-mask';

const [CONTINUATION, TEXT, BINARY, CLOSE, PING, PONG] = [0, 1, 2, 8, 9, 10];
const [FINAL, RESERVED, OPCODE] = [0x80, 0x70, 0x0f];
const [SCRAMBLED, LENGTH] = [0x80, 0x7f];
/** A length up to `SHORT` stands in the second byte. The next two values announce a longer field. */
const [SHORT, IN_TWO_BYTES, IN_EIGHT_BYTES] = [125, 126, 127];

interface FrameHead {
  isFinal: boolean;
  opcode: number;
  /** The length of the head itself, and of the payload. */
  size: number;
  length: number;
}

function malformed(): Error {
  return new UnsafeReply('it sent a malformed WebSocket frame');
}

/** Returns undefined until the whole head is there. */
function readHead(bytes: Buffer): FrameHead | undefined {
  const [first, second] = bytes;
  if (first === undefined || second === undefined) return undefined;
  if (first & RESERVED || second & SCRAMBLED)
    throw new UnsafeReply(
      'it sent a compressed or masked WebSocket frame, in which a key could not be hidden',
    );
  const short = second & LENGTH;
  const size = short === IN_EIGHT_BYTES ? 10 : short === IN_TWO_BYTES ? 4 : 2;
  if (bytes.length < size) return undefined;
  const length = size === 10 ? Number(bytes.readBigUInt64BE(2)) : size === 4 ? bytes.readUInt16BE(2) : short;
  if (!Number.isSafeInteger(length)) throw malformed();
  return { isFinal: (first & FINAL) > 0, opcode: first & OPCODE, size, length };
}

function frame(isFinal: boolean, opcode: number, payload: Buffer[]): Buffer[] {
  const length = payload.reduce((sum, part) => sum + part.length, 0);
  const head = Buffer.allocUnsafe(length > 0xffff ? 10 : length > SHORT ? 4 : 2);
  head[0] = (isFinal ? FINAL : 0) | opcode;
  head[1] = head.length === 10 ? IN_EIGHT_BYTES : head.length === 4 ? IN_TWO_BYTES : length;
  if (head.length === 10) head.writeBigUInt64BE(BigInt(length), 2);
  if (head.length === 4) head.writeUInt16BE(length, 2);
  return [head, ...payload];
}

/** A text or binary message. It goes out as one frame, or as several once it outgrows its buffer. */
class Message {
  private buffer = NOTHING;
  private length = 0;

  constructor(
    private opcode: number,
    private readonly stream: StreamMask,
  ) {}

  add(part: Buffer, isLast: boolean): Buffer[] {
    const length = this.length + part.length;
    // One growing buffer is used, since a list of tiny fragments would take far more memory than its bytes.
    if (length > this.buffer.length)
      this.buffer = Buffer.concat([this.buffer], Math.max(length, 2 * this.length));
    part.copy(this.buffer, this.length);
    this.length = length;
    if (!isLast && length <= LIMITS.brokerMessageBytes) return [];
    const shown = this.stream.write(this.buffer.subarray(0, length));
    const parts = frame(isLast, this.opcode, isLast ? [shown, this.stream.end()] : [shown]);
    this.opcode = CONTINUATION;
    this.buffer = NOTHING;
    this.length = 0;
    return parts;
  }
}

/** Masks each message whole, across its fragments. A control frame is masked alone, and waits for nothing. */
export class WebSocketMask implements Filter {
  /** The start of a head, or of a control frame. */
  private unread = NOTHING;
  private message?: Message;
  /** The data frame whose payload is arriving. */
  private open?: { isFinal: boolean; left: number };

  constructor(private readonly mask: KeyMask) {}

  write(chunk: Buffer): Buffer {
    const shown: Buffer[] = [];
    let bytes = this.unread.length > 0 ? Buffer.concat([this.unread, chunk]) : chunk;
    for (let used = this.read(bytes, shown); used !== undefined; used = this.read(bytes, shown))
      bytes = bytes.subarray(used);
    this.unread = Buffer.from(bytes);
    return Buffer.concat(shown);
  }

  /** An unfinished message is dropped, as the machine would drop it. It could end in half of a key. */
  end(): Buffer {
    return NOTHING;
  }

  /** Takes one step, and returns how many bytes that used. Returns undefined if it needs more. */
  private read(bytes: Buffer, shown: Buffer[]): number | undefined {
    const { open, message } = this;
    if (open && message) {
      if (bytes.length === 0 && open.left > 0) return undefined;
      const part = bytes.subarray(0, Math.min(open.left, bytes.length));
      open.left -= part.length;
      const isLast = open.isFinal && open.left === 0;
      shown.push(...message.add(part, isLast));
      if (open.left === 0) this.open = undefined;
      if (isLast) this.message = undefined;
      return part.length;
    }
    const head = readHead(bytes);
    if (!head) return undefined;
    const { isFinal, opcode, size, length } = head;
    if (opcode === CLOSE || opcode === PING || opcode === PONG) {
      if (!isFinal || length > SHORT) throw malformed();
      if (bytes.length < size + length) return undefined;
      shown.push(...frame(true, opcode, [this.mask.hide(bytes.subarray(size, size + length))]));
      return size + length;
    }
    if (message ? opcode !== CONTINUATION : opcode !== TEXT && opcode !== BINARY) throw malformed();
    this.message ??= new Message(opcode, new StreamMask(this.mask));
    this.open = { isFinal, left: length };
    return size;
  }
}
