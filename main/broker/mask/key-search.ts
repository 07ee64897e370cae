// Finds a key in bytes that a machine may have chosen. `indexOf` runs longer over bytes that resemble the key,
// and megabytes of echoed guesses would make that measurable. Here every byte costs the same.
import { randomInt, timingSafeEqual } from 'node:crypto';
import { hashOf } from '../../protocol/text/rolling-hash';
import type { Form } from './key-forms';

/**
 * How much of the end of each form is hashed. A guess that has all of it right costs a comparison, so it must
 * be too much to guess, even in a form that spends six bytes on one character.
 */
const WINDOW_BYTES = 64;
const SLOT_BITS = 10;

interface Index {
  base: number;
  width: number;
  /** What a byte has been multiplied by when it leaves the window. */
  weight: number;
  table: Int32Array;
}

/** Picks a random base under which no two hashes share a slot, so that a look-up is always one comparison. */
function indexOf(forms: Buffer[]): Index {
  const width = Math.min(WINDOW_BYTES, ...forms.map(({ length }) => length));
  for (;;) {
    const base = randomInt(2 ** 32) | 1;
    const slotOf = (hash: number) => Math.imul(hash, base) >>> (32 - SLOT_BITS);
    const hashes = forms.map((form) => hashOf(form.subarray(-width), base));
    const table = new Int32Array(2 ** SLOT_BITS);
    // A run of zero bytes hashes to 0, which would match this slot while it is empty.
    table[0] = -1;
    for (const hash of hashes) table[slotOf(hash)] = hash;
    let weight = 1;
    for (let at = 0; at < width; at++) weight = Math.imul(weight, base);
    if (hashes.every((hash) => table[slotOf(hash)] === hash)) return { base, width, weight, table };
  }
}

/**
 * Returns the first end, from `from` on, of a window whose hash is in the table, or 0. Every byte of every
 * reply passes through this loop, which is `eachWindow` without its call.
 */
function nextEnd(bytes: Buffer, from: number, index: Index): number {
  const { table } = index;
  // The `| 0` tells V8 that these are integers, which doubles the speed.
  const base = index.base | 0;
  const width = index.width | 0;
  const weight = index.weight | 0;
  const { length } = bytes;
  const shift = 32 - SLOT_BITS;
  let hash = hashOf(bytes.subarray(from - width, from), base) | 0;
  for (let end = from | 0; end <= length; end++) {
    const scaled = Math.imul(hash, base);
    if (table[scaled >>> shift] === hash) return end;
    if (end === length) break;
    hash = (scaled + (((bytes[end] ?? 0) - Math.imul(bytes[end - width] ?? 0, weight)) | 0)) | 0;
  }
  return 0;
}

function isBase64(byte: number | undefined): boolean {
  return byte !== undefined && /[\w+/-]/.test(String.fromCharCode(byte));
}

export class KeySearch {
  private readonly index: Index;

  constructor(private readonly forms: Form[]) {
    this.index = indexOf(forms.map(({ bytes }) => bytes));
  }

  /** Reports each form of the key that ends at `from` or later, with the neighbours that share its bits. */
  find(bytes: Buffer, from: number, found: (start: number, end: number) => void): void {
    const { forms, index } = this;
    for (
      let end = nextEnd(bytes, Math.max(from, index.width), index);
      end > 0;
      end = nextEnd(bytes, end + 1, index)
    )
      for (const { bytes: form, sharesBefore, sharesAfter } of forms) {
        const start = end - form.length;
        if (start >= 0 && timingSafeEqual(bytes.subarray(start, end), form))
          found(
            sharesBefore && isBase64(bytes[start - 1]) ? start - 1 : start,
            sharesAfter && isBase64(bytes[end]) ? end + 1 : end,
          );
      }
  }
}
