// Puts stars in place of echoed keys. A machine can have a provider echo its guesses, so nothing here may
// treat a part of a key differently from any other text: what is held back depends on the reply alone.
import { LIMITS } from '../../protocol/limits';
import { formsOf } from './key-forms';
import { KeySearch } from './key-search';

const STAR = 0x2a;
export const NOTHING: Buffer = Buffer.alloc(0);

/** A stream holds back its last run of these characters, up to this length, since a key might go on there. */
interface Hold {
  characters: Uint8Array;
  length: number;
}

function holdOf(characters: RegExp, length: number): Hold {
  const isHeld = (_: unknown, byte: number) => Number(characters.test(String.fromCharCode(byte)));
  return { characters: Uint8Array.from({ length: 256 }, isHeld), length };
}

/** A space, and the signs that close a JSON value or a tag, are not held. What ends in one passes at once. */
const USUAL_HOLD = holdOf(/(?![",\]}>])[!-~]/, LIMITS.brokerHoldBytes);
/** This covers every form of every value that can go in a header. A whole line still passes at once. */
const WIDE_HOLD = holdOf(/[ -~]/, LIMITS.brokerWideHoldBytes);

export interface Key {
  value: string;
  search: KeySearch;
  /** Set if the usual hold does not cover the key. This one bit is all that a machine can learn of it. */
  needsWideHold: boolean;
}

export function keyFrom(value: string): Key {
  const forms = formsOf(value);
  const { characters, length } = USUAL_HOLD;
  // A base64 form has a neighbour on each side, which is masked with it.
  const isCovered = forms.every(
    ({ bytes }) => bytes.length + 2 <= length && bytes.every((byte) => characters[byte]),
  );
  return { value, search: new KeySearch(forms), needsWideHold: !isCovered };
}

/** Masks the keys of one request. Each byte becomes one star, so lengths and positions stay true. */
export class KeyMask {
  readonly hold: Hold;

  constructor(private readonly keys: Key[]) {
    this.hold = keys.some(({ needsWideHold }) => needsWideHold) ? WIDE_HOLD : USUAL_HOLD;
  }

  /**
   * Masks each key that ends at `from` or later, and never changes `bytes`. The stars go into `shown`, if that
   * is a copy which has some already.
   */
  hide(bytes: Buffer, from = 0, shown = bytes): Buffer {
    let masked = shown;
    for (const { search } of this.keys)
      search.find(bytes, from, (start, end) => {
        if (masked === bytes) masked = Buffer.from(bytes);
        masked.fill(STAR, start, end);
      });
    return masked;
  }

  /** Call this before text is cut, split or changed in any other way, since a part of a key is not masked. */
  hideInText(text: string): string {
    return this.hide(Buffer.from(text)).toString();
  }
}

/** Turns the bytes from a provider into those that the machine may see now. It throws to cut the exchange. */
export interface Filter {
  write(chunk: Buffer): Buffer;
  end(): Buffer;
}

/** Masks keys in a stream, however it is split into chunks. Time alone releases nothing. */
export class StreamMask implements Filter {
  /** The bytes that are held back, as they came. */
  private held = NOTHING;
  /** The same bytes with their stars, if they may have any. Both are kept, since two echoes can overlap. */
  private starred?: Buffer;

  constructor(private readonly mask: KeyMask) {}

  write(chunk: Buffer): Buffer {
    const { held, starred } = this;
    const bytes = held.length > 0 ? Buffer.concat([held, chunk]) : chunk;
    const shown = this.mask.hide(bytes, held.length, starred && Buffer.concat([starred, chunk]));
    const until = bytes.length - this.lengthToHold(chunk);
    // These are copies, so that a few held bytes do not keep a whole chunk in memory.
    this.held = Buffer.from(bytes.subarray(until));
    this.starred = shown !== bytes && until < bytes.length ? Buffer.from(shown.subarray(until)) : undefined;
    return shown.subarray(0, until);
  }

  end(): Buffer {
    return this.starred ?? this.held;
  }

  private lengthToHold(chunk: Buffer): number {
    const { characters, length } = this.mask.hold;
    const most = Math.min(chunk.length, length);
    let run = 0;
    while (run < most && characters[chunk[chunk.length - 1 - run] ?? 0]) run++;
    return run < chunk.length ? run : Math.min(run + this.held.length, length);
  }
}
