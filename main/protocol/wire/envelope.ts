import * as z from 'zod';
import { ClawdiaError } from '../errors';
import { idField } from '../fields';
import { parseAs, parseJson } from '../json';
import { LIMITS } from '../limits';

const envelopeSchema = z.object({
  corrId: idField,
  type: z.string().max(128),
  direction: z.string().max(32).optional(),
  payload: z.unknown().optional(),
  ts: z.union([z.number(), z.string().max(64)]).optional(),
});
export type Envelope = z.output<typeof envelopeSchema>;
export type Direction = 'request' | 'response' | 'event';

/**
 * The WebSocket subprotocol that clients offer beside their token. The server selects this one, so the token
 * is never echoed back.
 */
export const LINK_PROTOCOL = 'clawdia.link.v1';

export function envelopeLine(
  corrId: string,
  type: string,
  direction: Direction,
  payload: unknown,
  ts: number,
): string {
  return `${JSON.stringify({ corrId, type, direction, payload, ts })}\n`;
}

/** Reads NDJSON envelopes from frames, which may split a line, even inside a character, or hold many. */
export class EnvelopeReader {
  private readonly decoder = new TextDecoder();
  private partial = '';

  constructor(public limit: number = LIMITS.envelopeBytes) {}

  *read(frame: Uint8Array | string): Generator<Envelope> {
    const text = typeof frame === 'string' ? frame : this.decoder.decode(frame, { stream: true });
    for (let from = 0; from < text.length; ) {
      const end = text.indexOf('\n', from);
      this.partial += text.slice(from, end < 0 ? undefined : end);
      if (this.partial.length > this.limit) {
        throw new ClawdiaError(
          'TOO_LARGE',
          `An envelope is over ${this.limit} bytes.`,
          'End each with a newline.',
        );
      }
      if (end < 0) return;
      const line = this.partial;
      this.partial = '';
      from = end + 1;
      if (line.trim()) yield parseAs(envelopeSchema, parseJson(line), 'envelope');
    }
  }
}

/** Encodes the reply to a call, with the call's own type or, for a failure, the type `error`. */
export function replyLine(corrId: string, type: string, outcome: unknown, ts: number): string {
  const failed = outcome instanceof ClawdiaError;
  return envelopeLine(corrId, failed ? 'error' : type, 'response', failed ? outcome.toWire() : outcome, ts);
}
