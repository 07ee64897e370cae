// Ranged requests (RFC 9110 §14). A range could cut an echoed key into parts that no mask knows. So the
// provider is asked for a margin on each side, the whole is masked, and the margins are cut off again.
import { ClawdiaError } from '../../protocol/errors';
import { type Headers, UnsafeReply } from '../wire/http-heads';
import { type Filter, NOTHING } from './key-mask';

/** `last` is infinite in a range with an open end. `suffix` asks for that many bytes at the end. */
export type ByteRange = { first: number; last: number } | { suffix: number };

/** `Range`, and the other names under which some servers take it. On a read, the gateway sends only its own. */
export const RANGE_HEADER = /^((request|x|x[-_](ms|goog|amz))[-_])?range$/i;

/**
 * Returns the one range of bytes that a request asks for. Several ranges, or a malformed one, count as none: a
 * client must be ready for a server that ignores them.
 */
export function askedRange(headers: Headers): ByteRange | undefined {
  const values = headers.filter(([name]) => /^range$/i.test(name)).map(([, value]) => value.trim());
  if (values.some((value) => !/^bytes *=/i.test(value)))
    throw new ClawdiaError(
      'BROKER_REFUSED',
      'A Range in another unit than bytes is not brokered, since it could return a key in parts.',
      'Ask for bytes, or page with the query.',
    );
  const [, from, to] = /^bytes *= *(\d*)-(\d*)$/i.exec(values.join()) ?? [];
  // No resource is this long, and a margin can be added to it with no loss of precision.
  const number = (digits: string) => Math.min(Number(digits), 2 ** 52);
  if (!from) return to ? { suffix: number(to) } : undefined;
  const range = { first: number(from), last: to ? number(to) : Number.POSITIVE_INFINITY };
  return range.first <= range.last ? range : undefined;
}

/** Returns the `Range` header to send to the provider. */
export function widened(range: ByteRange, margin: number): string {
  if ('suffix' in range) return `bytes=-${range.suffix + margin}`;
  return `bytes=${Math.max(0, range.first - margin)}-${Number.isFinite(range.last) ? range.last + margin : ''}`;
}

/** What a request asks of ranges. */
export interface Ranging {
  /** The headers to send to the provider. */
  sent: Headers;
  /** The range to cut out of the reply. */
  range?: ByteRange;
  /** Set if a range was sent with no margin, so that no part of a resource may come back. */
  lacksMargin?: boolean;
}

/** On any method but GET and HEAD, a range may say where to write, so it is sent as it is. */
export function rangingOf(method: string, headers: Headers, margin: number): Ranging {
  const range = askedRange(headers);
  if (method === 'GET' || method === 'HEAD')
    return { range, sent: range ? [['Range', widened(range, margin)]] : [] };
  const sent = headers.filter(([name]) => RANGE_HEADER.test(name));
  return { sent, lacksMargin: sent.length > 0 };
}

/** The part of a provider's partial reply that the machine gets. */
export interface Cut {
  contentRange: string;
  /** Of the `whole` bytes in the reply, `length` are passed on after `skip`. It is 0 for a 416. */
  whole: number;
  skip: number;
  length: number;
  /** Set if the reply ends where the resource is known to. */
  reachesEnd: boolean;
}

/** Throws if the reply does not hold the start of the asked range with a margin around it. */
export function cutBack(range: ByteRange, contentRange: string, margin: number): Cut {
  const [, from, to, size] = /^bytes[ =](\d{1,15})-(\d{1,15})\/(\d{1,15}|\*)$/i.exec(contentRange) ?? [];
  const [start, end] = [Number(from), Number(to)];
  const total = size === '*' ? Number.POSITIVE_INFINITY : Number(size);
  if (!(start <= end && end < total))
    throw new UnsafeReply('its partial reply does not name one range of bytes');
  const whole = end - start + 1;
  const reachesEnd = end === total - 1;
  const first = 'suffix' in range ? Math.max(0, total - range.suffix) : range.first;
  if (first >= total && size !== '*')
    return { contentRange: `bytes */${total}`, whole, skip: 0, length: 0, reachesEnd };
  // A server may return less than it was asked for, and a key may lie across any edge but the resource's own.
  const safeFirst = start === 0 ? start : start + margin;
  // With no size, the last bytes could never be had behind a margin. `RangeMask` judges that edge by its bytes.
  const safeLast = reachesEnd || size === '*' ? end : end - margin;
  const last = 'suffix' in range ? safeLast : Math.min(range.last, safeLast);
  if (first < safeFirst || first > last)
    throw new UnsafeReply('it returned too little around that range for a key to be hidden');
  return {
    contentRange: `bytes ${first}-${last}/${size}`,
    whole,
    skip: first - start,
    length: last - first + 1,
    reachesEnd,
  };
}

/** Masks a partial reply, and passes on only the part that was asked for. */
export class RangeMask implements Filter {
  private received = 0;
  private masked = 0;

  constructor(
    private readonly stream: Filter,
    private readonly cut: Cut,
  ) {}

  write(chunk: Buffer): Buffer {
    this.received += chunk.length;
    return this.within(this.stream.write(chunk));
  }

  end(): Buffer {
    // A body that stops early has an edge which `Content-Range` did not name, so what is held stays held.
    if (this.received !== this.cut.whole)
      throw new UnsafeReply('its partial reply is not as long as it says');
    const { reachesEnd, skip, length } = this.cut;
    if (!reachesEnd && this.masked < skip + length)
      throw new UnsafeReply('its partial reply gives no size and stops inside a word, which could be a key');
    return this.within(this.stream.end());
  }

  private within(shown: Buffer): Buffer {
    const start = this.cut.skip - this.masked;
    const end = start + this.cut.length;
    this.masked += shown.length;
    return end > 0 ? shown.subarray(Math.max(0, start), end) : NOTHING;
  }
}
