// Decides whether a connection may be used again after a request with a body. A server may leave any tail of a
// body unread and parse it as the next request, which could then take the real one, with its key, as its body.

const [CR, LF] = [0x0d, 0x0a];
const OPENING = Buffer.from('{[');
const CLOSING = Buffer.from('}]');

/**
 * Watches a body for the shape that SDKs send to a model provider: one line in braces or brackets. No tail of
 * it holds a request line or a header, as those need a line break. Nor can a tail join the next request's line
 * to make a valid one: it would put a closing sign in the method, or add a fourth word.
 */
export class Leftovers {
  private seen = 0;
  private isOneLine = true;
  private isOpened = false;
  private isClosed = false;

  /** A chunked body has no `length`. It is never harmless, since its framing has line breaks. */
  constructor(private readonly length: number | undefined) {}

  add(chunk: Buffer): void {
    if (this.seen === 0) this.isOpened = OPENING.includes(chunk[0] ?? 0);
    this.isClosed = CLOSING.includes(chunk.at(-1) ?? 0);
    this.isOneLine &&= !chunk.includes(LF) && !chunk.includes(CR);
    this.seen += chunk.length;
  }

  /** A server that refuses a request, or answers before it has all of it, has probably not read the body. */
  areHarmless(status: number): boolean {
    if (this.length === 0) return true;
    const isAccepted = this.seen === this.length && status >= 200 && status < 300;
    return isAccepted && this.isOneLine && this.isOpened && this.isClosed;
  }
}
