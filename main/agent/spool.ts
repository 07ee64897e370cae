import { LIMITS } from '../protocol/limits';
import { type Chunk, type Exit, endOf, type Stream } from '../protocol/records/sessions';

export type Send = (type: string, payload: unknown) => void;

/**
 * Buffers, in memory, the masked output of a session that outlives its link, until the gateway has stored it.
 * When the buffer is full, the harness is paused if a gateway is attached; if none is, the oldest output is
 * dropped.
 */
export class Spool {
  private chunks: Chunk[] = [];
  /** Indexes into `chunks`: the first chunk still held, and the first not yet sent on the current link. */
  private first = 0;
  private unsent = 0;
  private end = 0;
  private owedBytes = 0;
  private exit?: Exit;
  private send?: Send;

  /** `release` lets the harness write that many bytes more. */
  constructor(private readonly release: (bytes: number) => void) {}

  push(stream: Stream, data: string): void {
    const chunk = { at: this.end, stream, data };
    this.chunks.push(chunk);
    this.end = endOf(chunk);
    this.owedBytes += Buffer.byteLength(data);
    this.flow();
  }

  finish(exit: Exit): void {
    this.exit = exit;
    this.flow();
  }

  /** Starts sending on a link. `from` is the position up to which the gateway already has the output. */
  attach(send: Send, from: number): void {
    this.send = send;
    this.unsent = this.first;
    this.acknowledge(from);
  }

  detach(): void {
    this.send = undefined;
    this.flow();
  }

  acknowledge(upTo: number): void {
    this.dropBefore(upTo);
    this.flow();
  }

  private get start(): number {
    return this.chunks[this.first]?.at ?? this.end;
  }

  private dropBefore(position: number): void {
    while (this.first < this.chunks.length && this.start < position) this.first++;
    this.unsent = Math.max(this.unsent, this.first);
    if (2 * this.first < this.chunks.length) return;
    this.chunks = this.chunks.slice(this.first);
    this.unsent -= this.first;
    this.first = 0;
  }

  private flow(): void {
    const { send } = this;
    if (!send) this.dropBefore(this.end - LIMITS.sessionSpoolBytes);
    for (let next = this.chunks[this.unsent]; send && next; next = this.chunks[++this.unsent]) {
      if (next.at - this.start >= LIMITS.sessionWindowBytes) break;
      send(`session.${next.stream}`, { data: next.data, at: next.at });
    }
    if (send && this.exit && this.unsent === this.chunks.length) {
      this.send = undefined;
      send('session.exit', this.exit);
    }
    if (this.end - this.start > LIMITS.sessionSpoolBytes) return;
    const owed = this.owedBytes;
    this.owedBytes = 0;
    this.release(owed);
  }
}
