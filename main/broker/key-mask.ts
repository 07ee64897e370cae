import { Transform } from 'node:stream';

/** Keys shorter than this are not masked: masking would garble replies, and so short a key is no secret. */
const SHORTEST = 8;
/**
 * Bytes that could be the start of a key are held back. If there are at most this many and the stream pauses
 * for `PAUSE_MS`, they are released.
 */
const HARMLESS_BYTES = 3;
const PAUSE_MS = 20;
const STAR = 0x2a;

/**
 * Returns, for each of base64's three byte alignments, the part of the key's encoding that does not depend on
 * the surrounding bytes.
 */
function inBase64(key: Buffer): string[] {
  return [0, 1, 2].map((shift) => {
    const text = Buffer.concat([Buffer.alloc(shift), key]).toString('base64');
    return text.slice(Math.ceil((shift * 4) / 3), Math.floor(((shift + key.length) * 4) / 3));
  });
}

/** Lists the forms in which a provider might echo a key: plain, JSON-escaped, percent-encoded and base64. */
export function formsOf(key: string): Buffer[] {
  if (key.length < SHORTEST) return [];
  const inJson = JSON.stringify(key).slice(1, -1);
  const hex = (character: string) => character.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0');
  // Encoders differ in which characters they escape, and in the case of the hex digits.
  const inUrls = [/[^\w.~!*'()-]/g, /[^\w.~/-]/g, /[^\w.~-]/g, /[^\w.*-]/g].map((signs) =>
    key.replace(signs, (sign) => `%${hex(sign)}`),
  );
  const escapedJson = [/[+<>&']/g, /[=<>&']/g].map((signs) =>
    inJson.replace(signs, (sign) => `\\u00${hex(sign)}`),
  );
  const escaped = [...inUrls, ...escapedJson];
  const forms = [
    key,
    inJson,
    inJson.replaceAll('/', '\\/'),
    ...escaped,
    ...escaped.map((form) => form.replace(/(%|\\u00)[0-9A-F]{2}/g, (code) => code.toLowerCase())),
    ...inBase64(Buffer.from(key, 'latin1')),
  ];
  return [...new Set(forms)].map((form) => Buffer.from(form, 'latin1'));
}

/**
 * Overwrites each form of the key with as many asterisks, so that lengths and WebSocket frames stay valid.
 */
function hide(bytes: Buffer, forms: Buffer[]): Buffer {
  let shown = bytes;
  for (const form of forms)
    for (let at = bytes.indexOf(form); at >= 0; at = bytes.indexOf(form, at + 1)) {
      if (shown === bytes) shown = Buffer.from(bytes);
      shown.fill(STAR, at, at + form.length);
    }
  return shown;
}

export function hideInText(text: string, forms: Buffer[]): string {
  return text.length < SHORTEST ? text : hide(Buffer.from(text, 'latin1'), forms).toString('latin1');
}

/** Returns the length of the longest suffix of `bytes` that is an incomplete prefix of one of the forms. */
function openLength(bytes: Buffer, forms: Buffer[]): number {
  let longest = 0;
  for (const form of forms) {
    const first = form[0] ?? 0;
    for (
      let at = bytes.indexOf(first, Math.max(0, bytes.length - form.length + 1));
      at >= 0;
      at = bytes.indexOf(first, at + 1)
    )
      if (form.compare(bytes, at, bytes.length, 0, bytes.length - at) === 0)
        longest = Math.max(longest, bytes.length - at);
  }
  return longest;
}

/** Masks a key in a stream, even when the key is split across chunks. */
export class KeyMask extends Transform {
  /** The last bytes seen, unmasked, if they could be the start of a key. */
  private tail = Buffer.alloc(0);
  /** The part of `tail` that has not been passed on yet, with masking applied. */
  private held = Buffer.alloc(0);
  private timer?: NodeJS.Timeout;

  constructor(private readonly forms: Buffer[]) {
    super();
  }

  override _transform(chunk: Buffer, _encoding: BufferEncoding, done: () => void): void {
    clearTimeout(this.timer);
    const { tail, held, forms } = this;
    const bytes = tail.length > 0 ? Buffer.concat([tail, chunk]) : chunk;
    const open = openLength(bytes, forms);
    this.tail = Buffer.from(bytes.subarray(bytes.length - open));
    const shown = hide(bytes, forms).subarray(tail.length - held.length);
    // Keep earlier masking: the held bytes may end one occurrence of a key as well as start another.
    for (let at = 0; at < held.length; at++) if (held[at] === STAR) shown[at] = STAR;
    const until = Math.max(0, shown.length - open);
    this.held = Buffer.from(shown.subarray(until));
    if (until > 0) this.push(shown.subarray(0, until));
    if (open > 0 && open <= HARMLESS_BYTES) this.timer = setTimeout(() => this.release(), PAUSE_MS);
    done();
  }

  override _flush(done: () => void): void {
    clearTimeout(this.timer);
    this.release();
    done();
  }

  private release(): void {
    if (this.held.length > 0 && !this.destroyed) this.push(this.held);
    this.held = Buffer.alloc(0);
  }
}
