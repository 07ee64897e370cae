// Relays one brokered request from the device's channel to the provider, and the reply back.

import type { ClientRequest, IncomingMessage } from 'node:http';
import type { Duplex, Readable } from 'node:stream';
import { createBrotliDecompress, createGunzip, createInflate } from 'node:zlib';
import type { Binding } from '../protocol/binding';
import { ClawdiaError } from '../protocol/errors';
import { MINUTE, TIMES } from '../protocol/limits';
import { label } from '../protocol/text';
import type { Channel } from './channels';
import { withKey } from './credential-header';
import { endToEnd, type Headers, misplaced, pairsOf, type RequestHead, UPGRADE } from './http-heads';
import { hideInText, KeyMask } from './key-mask';
import { type Upstream, upstreamFailed } from './upstream';

export interface Key {
  value: string;
  /** The encodings in which a reply might echo the key. Each is masked. */
  forms: Buffer[];
}

/**
 * Request headers that are dropped: those that the gateway sets itself, and those that could make a server
 * use another route or method than the one that was checked.
 */
const NOT_SENT =
  /^(host|content[-_]length|transfer_encoding|accept-encoding|sec-websocket-extensions|forwarded|x[-_](forwarded|original|rewrite|envoy)[-_].*|x[-_](http[-_])?method([-_]override)?)$/i;
/**
 * Reply headers that are dropped. A cookie is a credential that would outlive a revoke, and `Alt-Svc` could
 * send the client to another endpoint, bypassing the broker.
 */
const NOT_RETURNED = /^(set-cookie|alt-svc)$/i;

const DECODERS = new Map<string, () => Duplex>([
  ['gzip', createGunzip],
  ['x-gzip', createGunzip],
  ['deflate', createInflate],
  ['br', createBrotliDecompress],
]);

function refused(message: string, hint: string): ClawdiaError {
  return new ClawdiaError('BROKER_REFUSED', message, hint);
}

/** Builds the headers to send to the provider, with each placeholder replaced by its key. */
export function headersFor(
  { headers, body, method, keys }: RequestHead,
  bindings: Binding[],
  values: Key[],
): Headers {
  let sent = endToEnd(headers).filter(([name]) => !NOT_SENT.test(name));
  for (const [index, { placeholder, name: secret }] of keys.entries()) {
    const places = bindings[index]?.headers ?? [];
    let replaced = false;
    sent = sent.map(([name, value]) => {
      const filled = places.includes(name.toLowerCase())
        ? withKey(value, placeholder, values[index]?.value ?? '')
        : undefined;
      replaced ||= filled !== undefined;
      return [name, filled ?? value];
    });
    if (!replaced) throw misplaced(secret, places);
  }
  // This prevents request smuggling. A server that ignored a body on these methods would parse it as the next
  // request, and could take the real next request, with its key, as that one's body.
  if (/^(GET|HEAD|OPTIONS)$/.test(method) ? body !== 0 && body !== 'websocket' : body === 'websocket')
    throw refused(
      `A ${method} request with such a body is not brokered.`,
      'Use POST for a body, and GET for a WebSocket.',
    );
  if (body === 'websocket') return [...sent, ...UPGRADE];
  if (body === 'chunked') sent.push(['Transfer-Encoding', 'chunked']);
  else if (!/^(GET|HEAD|OPTIONS)$/.test(method)) sent.push(['Content-Length', String(body)]);
  // Ask for an uncompressed reply, since a reply must be decoded before it can be searched for the key.
  return [...sent, ['Accept-Encoding', 'identity']];
}

/** One brokered request in progress: uploads its body, and streams the reply back with the keys masked. */
export class Exchange {
  /**
   * The provider's HTTP status, or the error's status if the request was cut before a reply. 0 until then.
   */
  status = 0;
  private readonly parts: { destroy(): void }[] = [];

  constructor(
    private readonly channel: Channel,
    private readonly head: RequestHead,
  ) {
    channel.once('close', () => this.release()).once('abandoned', () => channel.destroy());
  }

  /** Aborts the request at once, towards both the device and the provider. */
  cut(reason: ClawdiaError): void {
    this.status ||= reason.status;
    this.channel.destroy(reason);
    this.release();
  }

  send(upstream: Upstream, headers: Headers, forms: Buffer[]): void {
    const { channel } = this;
    const { origin, method, path, body } = this.head;
    if (channel.destroyed) return;
    const fail = (error: unknown) => {
      const { code, message, hint } = upstreamFailed(origin, error);
      this.cut(new ClawdiaError(code, hideInText(message, forms), hint));
    };
    const request = upstream.request(origin, method, path, headers);
    this.parts.push(request);
    const idle = () => fail(new Error(`nothing moved for ${TIMES.brokerIdle / MINUTE} minutes`));
    // A provider may reply early and close the connection during the upload. Errors after a reply are
    // therefore ignored here, so that the device gets that reply.
    request.setTimeout(TIMES.brokerIdle, idle).on('error', (error) => this.status || fail(error));
    request.once('response', (reply) => this.pass(reply, forms, fail));
    if (body === 'websocket')
      request.once('upgrade', (reply, socket, early) => {
        this.parts.push(socket.setTimeout(TIMES.brokerIdle, idle).on('error', fail));
        this.answer(reply, forms);
        if (early.length > 0) socket.unshift(early);
        channel.pipe(socket).pipe(new KeyMask(forms)).pipe(channel);
      });
    if (body === 'websocket') request.end();
    else this.upload(request, body === 'chunked' ? undefined : body);
  }

  /**
   * Streams the body to the provider and enforces its declared length. Extra bytes would reach the provider
   * as a second, unchecked request (request smuggling).
   */
  private upload(request: ClientRequest, length: number | undefined): void {
    const { channel } = this;
    const wrongLength = () =>
      this.cut(refused('The body is not as long as the request says.', 'Correct its Content-Length.'));
    channel.on('data', (chunk: Buffer) => {
      if (length !== undefined && channel.received > length) wrongLength();
      else if (!request.write(chunk)) channel.pause();
    });
    request.on('drain', () => channel.resume());
    channel.once('end', () =>
      length !== undefined && channel.received !== length ? wrongLength() : request.end(),
    );
  }

  private pass(reply: IncomingMessage, forms: Buffer[], fail: (error: unknown) => void): void {
    const { channel } = this;
    const { statusCode = 0, headers } = reply;
    const bodiless =
      this.head.method === 'HEAD' ||
      statusCode === 204 ||
      statusCode === 304 ||
      headers['content-length'] === '0';
    const encodings = `${headers['content-encoding'] ?? ''},${headers['transfer-encoding'] ?? ''}`
      .toLowerCase()
      .split(/[\s,]+/)
      .filter((name) => name && name !== 'identity' && name !== 'chunked' && !bodiless);
    let body: Readable = reply.on('error', fail);
    for (const encoding of encodings.reverse()) {
      const decoder = encodings.length <= 2 && DECODERS.get(encoding)?.();
      if (!decoder) {
        fail(new Error(`its reply is encoded as ${label(encoding)}, in which a key could not be hidden`));
        return;
      }
      this.parts.push(decoder.on('error', fail));
      body = body.pipe(decoder);
    }
    this.answer(reply, forms, encodings.length > 0 ? /^content-(encoding|length)$/i : undefined);
    body.pipe(new KeyMask(forms)).pipe(channel);
    // Close the channel once the reply is complete, even if the device has not finished its upload.
    channel.once('finish', () => channel.destroy());
  }

  private answer({ statusCode = 0, rawHeaders }: IncomingMessage, forms: Buffer[], stale?: RegExp): void {
    this.status = statusCode;
    const headers = endToEnd(pairsOf(rawHeaders))
      .filter(([name]) => !NOT_RETURNED.test(name) && !stale?.test(name))
      .map((pair) => pair.map((text) => hideInText(text, forms)));
    this.channel.sendHead({ status: statusCode, headers });
  }

  private release(): void {
    for (const part of this.parts.splice(0)) part.destroy();
  }
}
