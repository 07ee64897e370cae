// Finds a key in bytes that a machine may have chosen. `indexOf` runs longer over bytes that resemble the key,
// and megabytes of echoed guesses would make that measurable. Here every byte costs the same: the hash of a window
// picks one form, without a branch, and the hash of that whole form is tested. Only a whole form costs more.
import { randomInt, timingSafeEqual } from 'node:crypto';
import { eachWindow, hashOf } from '../../protocol/text/rolling-hash';
import type { Form } from './key-forms';
import { textStretches } from './text-stretches';

const SLOT_BITS = 10;
/** A slot's numbers: where its form starts and ends, counted from the window's end, its weight and its hash. */
const FIELDS = 4;
const ATTEMPTS = 16;
/** A search starts at least this far before the new bytes, so its time does not give a usual key's length. */
const LOOK_BACK_BYTES = 1024;

interface Index {
  base: number;
  /** The length of a window, and the base raised to it. */
  width: number;
  weight: number;
  table: Int32Array;
  forms: Form[];
}

function weightOf(length: number, base: number): number {
  let weight = 1;
  for (let at = 0; at < length; at++) weight = Math.imul(weight, base);
  return weight;
}

/** Gives each form the slot of one of its windows. A form whose windows' slots are all taken is left out. */
function randomIndex(shortestFirst: Form[]): Index {
  const base = randomInt(2 ** 32) | 1;
  const width = shortestFirst[0]?.bytes.length ?? 0;
  const slots = new Map<number, number[]>();
  const forms = shortestFirst.filter(({ bytes }) => {
    let isPlaced = false;
    eachWindow(bytes, width, base, (hash, end) => {
      const slot = Math.imul(hash, base) >>> (32 - SLOT_BITS);
      if (isPlaced || slots.has(slot)) return;
      slots.set(slot, [-end, bytes.length - end, weightOf(bytes.length, base), hashOf(bytes, base)]);
      isPlaced = true;
    });
    return isPlaced;
  });
  // The other slots hold copies, so that a window of the key leads to the same work as any other window.
  const entries = [...slots.values()];
  const table = new Int32Array(FIELDS << SLOT_BITS);
  for (let slot = 0; slot < 1 << SLOT_BITS; slot++)
    table.set(slots.get(slot) ?? entries[slot % entries.length] ?? [], slot * FIELDS);
  return { base, width, weight: weightOf(width, base), table, forms };
}

/** One index holds all the forms, unless the key repeats itself so much that they have too few windows. */
function indexesOf(shortestFirst: Form[]): Index[] {
  if (shortestFirst.length === 0) return [];
  let index = randomIndex(shortestFirst);
  for (let tried = 1; tried < ATTEMPTS && index.forms.length < shortestFirst.length; tried++)
    index = randomIndex(shortestFirst);
  return [index, ...indexesOf(shortestFirst.filter((form) => !index.forms.includes(form)))];
}

/** All searches share this, since none is interrupted. Its length is a power of two. */
let scratch = new Int32Array(2 ** 12);

/** Returns the hash of each start of `bytes`, by its length. Two of those give the hash of any span. */
function prefixHashes(bytes: Buffer, base: number): Int32Array {
  const { length } = bytes;
  if (scratch.length <= length) scratch = new Int32Array(2 ** (32 - Math.clz32(length)));
  const hashes = scratch;
  // The `| 0` tells V8 that these are integers, which doubles the speed.
  const factor = base | 0;
  for (let at = 0, hash = 0; at < length; at++) {
    hash = (Math.imul(hash, factor) + (bytes[at] ?? 0)) | 0;
    hashes[at + 1] = hash;
  }
  return hashes;
}

/** Returns the spans whose hash is that of a whole form. All the text of every reply passes through this loop. */
function likelySpans(bytes: Buffer, index: Index): [start: number, end: number][] {
  const { table } = index;
  const base = index.base | 0;
  const width = index.width | 0;
  const weight = index.weight | 0;
  const { length } = bytes;
  const hashes = prefixHashes(bytes, base);
  // A span that passes an edge wraps round and gets a meaningless hash, which saves a branch on the form.
  const wrap = (hashes.length - 1) | 0;
  const shift = 32 - SLOT_BITS;
  const spans: [number, number][] = [];
  for (let at = 1; at <= length; at++) {
    const window = ((hashes[at] ?? 0) - Math.imul(hashes[(at - width) & wrap] ?? 0, weight)) | 0;
    const slot = (Math.imul(window, base) >>> shift) * FIELDS;
    const start = (at + (table[slot] ?? 0)) | 0;
    const end = (at + (table[slot + 1] ?? 0)) | 0;
    const hash = ((hashes[end & wrap] ?? 0) - Math.imul(hashes[start & wrap] ?? 0, table[slot + 2] ?? 0)) | 0;
    if (hash === table[slot + 3] && start >= 0 && end <= length) spans.push([start, end]);
  }
  return spans;
}

function isBase64(byte: number | undefined): boolean {
  return byte !== undefined && /[\w+/-]/.test(String.fromCharCode(byte));
}

export class KeySearch {
  private readonly indexes: Index[];
  private readonly lookBack: number;

  constructor(forms: Form[]) {
    this.indexes = indexesOf([...forms].sort((one, other) => one.bytes.length - other.bytes.length));
    this.lookBack = Math.max(LOOK_BACK_BYTES, ...forms.map(({ bytes }) => bytes.length));
  }

  /** Reports each form of the key that ends at `from` or later, with the neighbours that share its bits. */
  find(bytes: Buffer, from: number, found: (start: number, end: number) => void): void {
    const skipped = Math.max(0, from - this.lookBack);
    const rest = bytes.subarray(skipped);
    for (const [first, last] of textStretches(rest))
      for (const index of this.indexes)
        for (const span of likelySpans(rest.subarray(first, last), index)) {
          const [start, end] = [skipped + first + span[0], skipped + first + span[1]];
          const form = index.forms.find(
            (one) =>
              one.bytes.length === end - start && timingSafeEqual(bytes.subarray(start, end), one.bytes),
          );
          if (form && end >= from)
            found(
              form.sharesBefore && isBase64(bytes[start - 1]) ? start - 1 : start,
              form.sharesAfter && isBase64(bytes[end]) ? end + 1 : end,
            );
        }
  }
}
