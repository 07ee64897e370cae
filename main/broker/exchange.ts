// Relays one brokered request from the device's channel to the provider, and the reply back.

import type { ClientRequest, IncomingMessage } from 'node:http';
import { type Readable, Transform, type TransformCallback } from 'node:stream';
import { ClawdiaError } from '../protocol/errors';
import { MINUTE, TIMES } from '../protocol/limits';
import type { Binding } from '../protocol/records/binding';
import { withKey, withKeys } from './credential-header';
import { RANGE_HEADER, type Ranging, rangingOf } from './mask/byte-range';
import { type Filter, type Key, KeyMask } from './mask/key-mask';
import { replyFor } from './mask/reply';
import type { Channel } from './wire/channels';
import { endToEnd, type Headers, misplaced, pairsOf, type RequestHead, UPGRADE } from './wire/http-heads';
import { Leftovers } from './wire/leftovers';
import { type Upstream, upstreamFailed } from './wire/upstream';

/**
 * Request headers that are dropped: those that the gateway sets itself, and those that could make a server
 * use another route or method than the one that was checked.
 */
const NOT_SENT =
  /^(host|content[-_]length|transfer_encoding|sec-websocket-extensions|forwarded|x[-_](forwarded|original|rewrite|envoy)[-_].*|x[-_](http[-_])?method([-_]override)?)$/i;
/** Request headers that ask for the reply in an encoding. These are dropped too, so that it can be searched. */
const ASKS_FOR_ENCODING = /^((grpc[-_]|connect[-_])?accept[-_]encoding|accept[-_]charset|a[-_]im)$/i;

function refused(message: string, hint: string): ClawdiaError {
  return new ClawdiaError('BROKER_REFUSED', message, hint);
}

/** Builds the headers to send to the provider, with each placeholder replaced by its key. */
export function headersFor(
  { headers, body, method, keys }: RequestHead,
  bindings: Binding[],
  values: Key[],
): Headers {
  const given = endToEnd(headers).filter(([name]) =>
    [NOT_SENT, ASKS_FOR_ENCODING, RANGE_HEADER].every((dropped) => !dropped.test(name)),
  );
  const uses = keys.map(({ placeholder, name: secret }, index) => {
    const places = bindings[index]?.headers ?? [];
    const isPlaced = given.some(
      ([name, value]) => places.includes(name.toLowerCase()) && withKey(value, placeholder, '') !== undefined,
    );
    if (!isPlaced) throw misplaced(secret, places);
    return { placeholder, key: values[index]?.value ?? '', places };
  });
  const sent: Headers = given.map(([name, value]) => {
    const here = uses.filter(({ places }) => places.includes(name.toLowerCase()));
    return [name, withKeys(value, here) ?? value];
  });
  // Many servers ignore a body on these methods, and would parse it as a request that no route has allowed.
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

function streamOf(filter: Filter): Transform {
  const step = (run: () => Buffer, done: TransformCallback) => {
    let shown: Buffer;
    try {
      shown = run();
    } catch (error) {
      return done(error as Error);
    }
    done(null, shown.length > 0 ? shown : undefined);
  };
  return new Transform({
    transform: (chunk, _, done) => step(() => filter.write(chunk), done),
    flush: (done) => step(() => filter.end(), done),
  });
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

  send(upstream: Upstream, headers: Headers, keys: Key[]): void {
    const { channel } = this;
    const { origin, method, path, body } = this.head;
    if (channel.destroyed) return;
    const mask = new KeyMask(keys);
    const fail = (error: unknown) => this.cut(upstreamFailed(origin, error, (text) => mask.hideInText(text)));
    const ranging = rangingOf(method, endToEnd(this.head.headers), mask.hold.length);
    // Each run has its own connections, so a server that loses its place in one answers no other device with it.
    const request = upstream.request(origin, method, path, [...headers, ...ranging.sent], channel.link);
    this.parts.push(request);
    const idle = () => fail(new Error(`nothing moved for ${TIMES.brokerIdle / MINUTE} minutes`));
    // A provider may reply early and close the connection during the upload. Errors after a whole reply are
    // therefore ignored, so that the device gets that reply.
    request.setTimeout(TIMES.brokerIdle, idle).on('error', (error) => this.status || fail(error));
    request.once('response', (reply) => {
      // The device would take such a status for a fault of the gateway, or wait for another.
      if (Number(reply.statusCode) < 200)
        return fail(new Error(`it answered with the status ${reply.statusCode}`));
      // Node ends a reply that has no length as if it were whole, even when its connection is reset.
      request.on('error', (error) => reply.complete || fail(error));
      this.pass(reply, reply.on('error', fail), { mask, ranging, fail });
      // Close the channel once the reply is complete, even if the device has not finished its upload.
      channel.once('finish', () => channel.destroy());
    });
    if (body === 'websocket')
      request.once('upgrade', (reply, socket, early) => {
        this.parts.push(socket.setTimeout(TIMES.brokerIdle, idle).on('error', fail));
        if (early.length > 0) socket.unshift(early);
        this.pass(reply, channel.pipe(socket), { mask, ranging, fail });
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
    const leftovers = new Leftovers(length);
    request.once('response', ({ statusCode = 0 }) => {
      request.shouldKeepAlive &&= leftovers.areHarmless(statusCode);
    });
    channel.on('data', (chunk: Buffer) => {
      leftovers.add(chunk);
      if (length !== undefined && channel.received > length) wrongLength();
      else if (!request.write(chunk)) channel.pause();
    });
    request.on('drain', () => channel.resume());
    channel.once('end', () =>
      length !== undefined && channel.received !== length ? wrongLength() : request.end(),
    );
  }

  private pass(
    { statusCode = 0, rawHeaders }: IncomingMessage,
    body: Readable,
    { mask, ranging, fail }: { mask: KeyMask; ranging: Ranging; fail(error: unknown): void },
  ): void {
    try {
      const { status, headers, decoders, filter } = replyFor(
        { method: this.head.method, ...ranging },
        { status: statusCode, headers: pairsOf(rawHeaders) },
        mask,
      );
      const stages = [...decoders.map((create) => create()), streamOf(filter)];
      this.parts.push(...stages);
      this.status = status;
      this.channel.sendHead({ status, headers });
      stages.reduce((from, stage) => from.pipe(stage.on('error', fail)), body).pipe(this.channel);
    } catch (error) {
      fail(error);
    }
  }

  private release(): void {
    for (const part of this.parts.splice(0)) part.destroy();
  }
}
