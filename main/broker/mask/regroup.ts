// A decoder's chunks end where the compressed ones did. That shows how well a machine's guess compressed beside
// an echoed key, so decoded bytes are cut again, at places that they alone decide.
import { Transform, type TransformCallback } from 'node:stream';
import { LIMITS } from '../../protocol/limits';

const [CR, LF] = [0x0d, 0x0a];
/** The media types whose reader waits for each line. */
const IN_LINES = /^[^;]*(event-stream|ndjson|jsonl|json-?lines|json-seq|stream\+json)/i;

/** Ends a group when it is full, at the end of the body and, in a stream of lines, at the end of every line. */
export class Regroup extends Transform {
  private readonly group = Buffer.alloc(LIMITS.brokerDecodedBytes);
  private length = 0;
  private readonly inLines: boolean;

  constructor(contentType: string) {
    // In object mode, groups that wait for a slow reader are never joined.
    super({ readableObjectMode: true });
    this.inLines = IN_LINES.test(contentType);
  }

  override _transform(chunk: Buffer, _: BufferEncoding, done: TransformCallback): void {
    for (let start = 0; start < chunk.length; ) {
      const fitting = chunk.subarray(start, start + this.group.length - this.length);
      const lineEnd = this.inLines ? fitting.findIndex((byte) => byte === LF || byte === CR) + 1 : 0;
      const taken = fitting.copy(this.group, this.length, 0, lineEnd || fitting.length);
      start += taken;
      this.length += taken;
      if (lineEnd > 0 || this.length === this.group.length) this.release();
    }
    done();
  }

  override _flush(done: TransformCallback): void {
    if (this.length > 0) this.release();
    done();
  }

  private release(): void {
    this.push(Buffer.from(this.group.subarray(0, this.length)));
    this.length = 0;
  }
}
