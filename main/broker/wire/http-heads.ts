// The head of a brokered request and of its reply, and which headers pass from one hop to the next.

import * as z from 'zod';
import { ClawdiaError } from '../../protocol/errors';
import { entryNameField, slugField } from '../../protocol/fields';

export type Headers = [name: string, value: string][];

const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;
const headers = () => z.array(z.tuple([z.string().regex(TOKEN), z.string().regex(/^[\t -~\x80-\xff]*$/)]));

export const requestHead = z.lazy(() =>
  z.strictObject({
    origin: z.string(),
    method: z.string().regex(/^[A-Z-]{3,16}$/),
    path: z.string(),
    headers: headers(),
    /** The body's length or kind. The gateway writes the framing headers from this, not from `headers`. */
    body: z.union([z.number().int().min(0), z.enum(['chunked', 'websocket'])]),
    keys: z
      .array(
        z.strictObject({
          collection: slugField,
          name: entryNameField,
          placeholder: z.string().regex(/^[\w-]{16,128}$/),
        }),
      )
      .min(1)
      .max(4),
  }),
);
export type RequestHead = z.output<typeof requestHead>;

export const replyHead = z.lazy(() =>
  z.object({ status: z.number().int().min(101).max(999), headers: headers() }),
);

/** The hop-by-hop headers of RFC 9110 §7.6.1, and others meant for a proxy. None is forwarded. */
const HOP_BY_HOP =
  /^(connection|keep-alive|te|trailer|transfer-encoding|upgrade|expect|http2-settings|proxy-.*)$/i;

export function pairsOf(raw: string[]): Headers {
  const pairs: Headers = [];
  for (let at = 0; at < raw.length; at += 2) pairs.push([raw[at] ?? '', raw[at + 1] ?? '']);
  return pairs;
}

/** Drops those headers, and the ones that `Connection` names. A body keeps its length, which frames it. */
export function endToEnd(all: Headers): Headers {
  const named = new Set(
    all.flatMap(([name, value]) => (/^connection$/i.test(name) ? value.toLowerCase().split(/[\s,]+/) : [])),
  );
  named.delete('content-length');
  return all.filter(([name]) => !HOP_BY_HOP.test(name) && !named.has(name.toLowerCase()));
}

export const UPGRADE: Headers = [
  ['Connection', 'Upgrade'],
  ['Upgrade', 'websocket'],
];

/** Serialises a response head, for writing to a raw socket that Node's HTTP server has handed over. */
export function headText(statusLine: string, all: Headers): Buffer {
  return Buffer.from(
    `HTTP/1.1 ${statusLine}\r\n${all.map(([name, value]) => `${name}: ${value}\r\n`).join('')}\r\n`,
    'latin1',
  );
}

/** A reply in which a key could not be hidden. The message is the cause that `upstreamFailed` gives. */
export class UnsafeReply extends Error {}

export function misplaced(secret: string, headers: string[]): ClawdiaError {
  return new ClawdiaError(
    'BROKER_REFUSED',
    `${secret} is added only where its placeholder is the whole credential in the header ${headers.join(' or ')}.`,
    'Send it there, or have an owner name another with `clawdia vault bind --header`.',
  );
}

export function blindGateway(): ClawdiaError {
  return new ClawdiaError(
    'BROKER_UNAVAILABLE',
    'This gateway is blind: it holds no owner’s key, so it cannot add a key to a request.',
    'Grant Read instead, or run the gateway on an owner’s machine.',
  );
}
