// Decides what a machine gets of a provider's reply: its status, its headers, and how its body is masked.
import type { Duplex } from 'node:stream';
import { endToEnd, type Headers, UnsafeReply } from '../wire/http-heads';
import { cutBack, RangeMask, type Ranging } from './byte-range';
import { decodersOf, encodingsIn } from './decoding';
import { type Filter, type KeyMask, StreamMask } from './key-mask';
import { Regroup } from './regroup';
import { WebSocketMask } from './websocket-mask';

/**
 * Reply headers that are dropped. A cookie is a credential that would outlive a revoke, and `Alt-Svc` could
 * send the client to another endpoint, bypassing the broker.
 */
const NOT_RETURNED = /^(set-cookie|alt-svc)$/i;
/** A compressed length says how much of the machine's own text was found again in the key. */
const OF_ENCODED_BODY = /^content-(encoding|length)$/i;
const OF_WIDENED_BODY = /^content-(range|length|md5|digest)$/i;

export interface Reply {
  status: number;
  headers: Headers;
  /** The body goes through each of these in turn, and then through the filter. */
  decoders: (() => Duplex)[];
  filter: Filter;
}

function without(headers: Headers, names: RegExp): Headers {
  return headers.filter(([name]) => !names.test(name));
}

/** Throws if a key could not be hidden in the reply. */
export function replyFor(
  { method, range, lacksMargin }: { method: string } & Omit<Ranging, 'sent'>,
  { status, headers: raw }: { status: number; headers: Headers },
  mask: KeyMask,
): Reply {
  // The headers are masked before they are read, so that no error can quote a key in part.
  const all: Headers = raw.map(([name, value]) => [mask.hideInText(name), mask.hideInText(value)]);
  const header = (wanted: string) =>
    all.flatMap(([name, value]) => (name.toLowerCase() === wanted ? [value] : [])).join();
  const headers = without(endToEnd(all), NOT_RETURNED);
  if (status === 101) return { status, headers, decoders: [], filter: new WebSocketMask(mask) };

  const bodiless = method === 'HEAD' || status === 204 || status === 304 || header('content-length') === '0';
  const encodings = encodingsIn(`${header('content-encoding')},${header('transfer-encoding')}`);
  const isEncoded = encodings.length > 0;
  const filter = new StreamMask(mask);
  const contentRange = header('content-range');
  const inBytes = /^bytes\b/i.test(contentRange);
  if (lacksMargin && !bodiless && (status === 206 || /^bytes[ =]\d/i.test(contentRange)))
    throw new UnsafeReply(
      `it took the ${method} and returned a part, in which a key could be hidden only for a GET`,
    );
  // Some servers answer a range with 200. Some page a list with 206, unasked and in a unit of their own.
  const isPartial = range
    ? status === 206 || (status === 200 && inBytes)
    : status === 206 && !lacksMargin && (inBytes || !contentRange);
  if (!isPartial)
    return {
      status,
      headers: isEncoded ? without(headers, OF_ENCODED_BODY) : headers,
      decoders:
        bodiless || !isEncoded ? [] : [...decodersOf(encodings), () => new Regroup(header('content-type'))],
      filter,
    };

  if (!range)
    throw new UnsafeReply('it returned a part that was not asked for, in which a key could not be hidden');
  if (isEncoded) throw new UnsafeReply('its partial reply is compressed, so a key could not be hidden');
  const cut = cutBack(range, contentRange, mask.hold.length);
  return {
    status: cut.length > 0 ? 206 : 416,
    headers: [
      ...without(headers, OF_WIDENED_BODY),
      ['Content-Range', cut.contentRange],
      ['Content-Length', String(cut.length)],
    ],
    decoders: [],
    filter: method === 'HEAD' ? filter : new RangeMask(filter, cut),
  };
}
