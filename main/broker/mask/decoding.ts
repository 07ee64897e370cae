// Decodes a compressed reply, so that it can be searched for a key.
import { Duplex } from 'node:stream';
import { createBrotliDecompress, createGunzip, createInflate, createInflateRaw } from 'node:zlib';
import { label } from '../../protocol/text/text';
import { UnsafeReply } from '../wire/http-heads';

/** Servers send `deflate` both with zlib's header and without it, and clients take either. */
class EitherInflate extends Duplex {
  private inflate?: Duplex;

  override _write(chunk: Buffer, _: BufferEncoding, done: (error?: Error | null) => void): void {
    // The header's first four bits name method 8. No encoder starts a raw stream with those.
    this.inflate ??= (((chunk[0] ?? 0) & 0x0f) === 8 ? createInflate() : createInflateRaw())
      .on('data', (decoded) => this.push(decoded) || this.inflate?.pause())
      .on('end', () => this.push(null))
      .on('error', (error) => this.destroy(error));
    this.inflate.write(chunk, done);
  }

  override _read(): void {
    this.inflate?.resume();
  }

  override _final(done: () => void): void {
    if (this.inflate) this.inflate.end();
    else this.push(null);
    done();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.inflate?.destroy();
    done(error);
  }
}

const DECODERS = new Map<string, () => Duplex>([
  ['gzip', createGunzip],
  ['x-gzip', createGunzip],
  ['deflate', () => new EitherInflate()],
  ['br', createBrotliDecompress],
]);

/** Names that leave a key's bytes as they are. Some servers put a character set here, and clients ignore it. */
const NO_ENCODING =
  /^(|identity|chunked|none|binary|[78]bit|utf-?8|(us-)?ascii|latin-?1|iso-?8859-\d+|windows-125\d)$/;

/** Lists the encodings that a header names, without those that change nothing. */
export function encodingsIn(header: string): string[] {
  return header
    .toLowerCase()
    .split(/[\s,]+/)
    .filter((name) => !NO_ENCODING.test(name));
}

/** Throws if one of the encodings cannot be undone. */
export function decodersOf(encodings: string[]): (() => Duplex)[] {
  return [...encodings].reverse().map((encoding) => {
    const decoder = encodings.length <= 2 && DECODERS.get(encoding);
    if (decoder) return decoder;
    throw new UnsafeReply(`its reply is encoded as ${label(encoding)}, in which a key could not be hidden`);
  });
}
