// Finds where a reply has text, so that a binary download is not searched in full. The key has no part in it.
import { SHORTEST } from './key-forms';

/** Text is taken this much at a time without a look at it, so that this costs little where all is text. */
const STEP = 256;

function isPrintable(byte = 0): boolean {
  return byte >= 0x20 && byte <= 0x7e;
}

/** Returns spans such that every run of printable bytes that could be a key lies whole within one. */
export function textStretches(bytes: Buffer): [start: number, end: number][] {
  const stretches: [number, number][] = [];
  for (let start = 0; start + SHORTEST <= bytes.length; ) {
    let run = start + SHORTEST;
    while (run > start && isPrintable(bytes[run - 1])) run--;
    if (run > start) {
      start = run;
      continue;
    }
    let end = Math.min(start + STEP, bytes.length);
    while (end < bytes.length && isPrintable(bytes[end])) end++;
    const last = stretches.at(-1);
    if (last && start - last[1] < STEP) last[1] = end;
    else stretches.push([start, end]);
    start = end;
  }
  return stretches;
}
