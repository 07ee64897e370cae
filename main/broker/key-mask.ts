import { Transform } from 'node:stream';

/** Hiding anything shorter would garble replies, and such a key is no secret. */
const SHORTEST = 8;
/** A stream that pauses on what could be the start of a key is let through, if that is no more than this. */
const HARMLESS_BYTES = 3;
const PAUSE_MS = 20;
const STAR = 0x2a;

/** The part of its base64 that is the same whatever surrounds it, at each of the three alignments. */
function inBase64(key: Buffer): string[] {
  return [0, 1, 2].map((shift) => {
    const text = Buffer.concat([Buffer.alloc(shift), key]).toString('base64');
    return text.slice(Math.ceil((shift * 4) / 3), Math.floor(((shift + key.length) * 4) / 3));
  });
}

/** The ways in which a provider may repeat a key. */
export function formsOf(key: string): Buffer[] {
  if (key.length < SHORTEST) return [];
  const inJson = JSON.stringify(key).slice(1, -1);
  const hex = (character: string) => character.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0');
  // Encoders differ in which signs they escape, and in the case of the digits.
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

/** Stars take the key's place byte for byte, so that a length or a WebSocket frame stays right. */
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

/** How many of the last bytes are the unfinished start of a form. */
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

/** Hides a key in a stream, wherever its chunks happen to be cut. */
export class KeyMask extends Transform {
  /** The end of the stream so far, where it may be the start of a key. */
  private tail = Buffer.alloc(0);
  /** As much of that as has not been passed on, as it would be shown. */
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
    // The end of one key may also be the start of another.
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
