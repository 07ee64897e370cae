import type { IncomingMessage } from 'node:http';
import { isIP } from 'node:net';
import { readAddress } from '../../platform/network/addresses';
import { ClawdiaError } from '../../protocol/errors';
import { readUrl } from '../../protocol/pairing/address';
import type { Network } from '../network/network';

/** How a request reached the gateway. Only `owner` grants any right. */
export interface RequestSource {
  /** The request came over the Unix socket in the private state directory. */
  owner: boolean;
  address?: string;
  /** There is no sign of a proxy between the gateway and `address`. */
  direct: boolean;
  /** The gateway's origin as the client sees it. */
  origin: string;
  /** The request's `Origin` header equals `origin`, so the gateway's own page sent it. */
  fromOurPage: boolean;
}

const FORWARDING = [
  'forwarded',
  'x-forwarded-for',
  'x-forwarded-host',
  'x-forwarded-proto',
  'x-real-ip',
  'cf-connecting-ip',
  'via',
];

export function sourceOf(
  { socket, headers }: IncomingMessage,
  network: Network,
  owner: boolean,
): RequestSource {
  if (owner) {
    // Browser and proxy headers are refused here. Clawdia's clients never send them, and a proxy pointed at
    // the owner's socket would make all of its clients the owner.
    if (headers.origin || FORWARDING.some((name) => name in headers)) {
      throw new ClawdiaError(
        'FORBIDDEN',
        'The owner’s socket takes no proxied requests.',
        'Point the proxy at the gateway’s port.',
      );
    }
    return { owner, direct: true, origin: network.loopbackUrl, fromOurPage: false };
  }
  const peer = readAddress(socket.remoteAddress);
  const trusted = peer !== undefined && network.isTrustedProxy(peer);
  if (trusted && headers['x-forwarded-proto'] === 'http') {
    throw new ClawdiaError(
      'TLS_REQUIRED',
      'The proxy received this over plain HTTP.',
      'Use the https:// address.',
    );
  }
  const origin = originOf('encrypted' in socket ? 'https' : 'http', headers.host, network);
  // Some proxies rewrite `Host`, so the configured public URL is also accepted as the page's origin.
  const page = headers.origin === network.publicUrl && network.publicUrl ? network.publicUrl : origin;
  if (headers.origin !== undefined && headers.origin !== page) {
    throw new ClawdiaError(
      'ORIGIN_NOT_ALLOWED',
      'A page of another origin sent this request.',
      'Open the gateway’s own page.',
    );
  }
  return {
    owner,
    address: trusted ? (forwardedFor(String(headers['x-forwarded-for'] ?? ''), network) ?? peer) : peer,
    direct: !trusted && !FORWARDING.some((name) => name in headers),
    origin: page,
    fromOurPage: headers.origin === page,
  };
}

/**
 * Returns the origin for a `Host` header. Unknown host names are refused to prevent DNS rebinding. IP
 * addresses cannot be rebound, so any is accepted.
 */
function originOf(scheme: string, host: string | undefined, network: Network): string {
  const { publicUrl } = network;
  const url = host ? readUrl(`${scheme}://${host}`) : undefined;
  if (url && publicUrl && url.host === new URL(publicUrl).host) return publicUrl;
  if (url && (isIP(url.hostname.replace(/^\[|\]$/g, '')) || network.answersTo(url.hostname)))
    return url.origin;
  throw new ClawdiaError(
    'HOST_NOT_ALLOWED',
    'The gateway does not answer to that host name.',
    'Use its IP address, or start it with --public-url and that name.',
  );
}

/**
 * Returns the rightmost `X-Forwarded-For` entry that is not a trusted proxy. Entries to its left come from
 * the client, and may be forged.
 */
function forwardedFor(header: string, network: Network): string | undefined {
  const hops = header
    .split(',')
    .map((hop) => readAddress(hop.trim()))
    .reverse();
  return hops.find((hop) => hop === undefined || !network.isTrustedProxy(hop));
}
