// The loopback port of one run. It serves the base URLs, and is the proxy that `HTTPS_PROXY` names.

import { createServer, type IncomingMessage } from 'node:http';
import type { AddressInfo, Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { type SecureContext, TLSSocket } from 'node:tls';
import { mentions, withKey } from '../../broker/credential-header';
import { endToEnd, type Headers, headText, misplaced, pairsOf } from '../../broker/wire/http-heads';
import type { Upstream } from '../../broker/wire/upstream';
import { upstreamFailed } from '../../broker/wire/upstream';
import { randomToken, sameSecret } from '../../platform/keys/signing';
import { ClawdiaError } from '../../protocol/errors';
import { LIMITS, TIMES } from '../../protocol/limits';
import { hostAndPort, readUrl } from '../../protocol/pairing/address';
import type { Binding } from '../../protocol/records/binding';
import { type Asked, bodyOf, directly, refuse, throughGateway } from './forward';
import type { GatewayLink } from './gateway-link';

export interface Brokered {
  binding: Binding;
  placeholder: string;
}

interface Parts {
  keys: Brokered[];
  line: GatewayLink;
  upstream: Upstream;
  /** Absent where no origin has TLS. */
  context?: SecureContext;
  report(fault: ClawdiaError): void;
}

const ASK_FOR_LOGIN: Headers = [
  ['Proxy-Authenticate', 'Basic realm="Clawdia"'],
  ['Content-Length', '0'],
];

/**
 * The local HTTP server of one run. It sends requests that carry a placeholder through the gateway, which
 * adds the real key, and passes other proxied traffic straight on.
 */
export class Listener {
  private readonly server = createServer({
    maxHeaderSize: LIMITS.brokerHeaderBytes,
    requestTimeout: 0,
    keepAliveTimeout: TIMES.brokerIdle,
    noDelay: true,
  });
  /**
   * The proxy's credentials. Any user of this machine can reach the port, but only the command is given
   * these.
   */
  private readonly login = `clawdia:${randomToken(18).replace(/[-_]/g, 'x')}`;
  private readonly origins: string[];
  private readonly intercepted = new WeakMap<Duplex, string>();
  private readonly sockets = new Set<Duplex>();
  private host = '';

  constructor(private readonly parts: Parts) {
    this.origins = [
      ...new Set(parts.keys.flatMap(({ binding }) => binding.targets.map(({ origin }) => origin))),
    ];
    this.server
      .on('connection', (socket: Duplex) => {
        if (!this.sockets.has(socket))
          socket.on('error', () => {}).once('close', () => this.sockets.delete(socket));
        this.sockets.add(socket);
      })
      .on('request', (request, response) => this.serve({ request, response }))
      .on('upgrade', (request, socket, early) => this.upgrade(request, socket, early))
      .on('connect', (request, socket, early) => void this.tunnel(request, socket, early));
  }

  async listen(): Promise<void> {
    await new Promise<void>((resolve, reject) =>
      this.server
        .once('error', reject)
        .listen({ host: '127.0.0.1', port: 0, backlog: LIMITS.brokerStreams }, resolve),
    );
    this.host = `127.0.0.1:${(this.server.address() as AddressInfo).port}`;
  }

  get proxyUrl(): string {
    return `http://${this.login}@${this.host}`;
  }

  /** The local URL that stands in for an origin. It holds no secret, so it may appear in an argument list. */
  baseUrl(origin: string): string {
    return `http://${this.host}/${this.origins.indexOf(origin)}`;
  }

  close(): void {
    this.server.close();
    for (const socket of this.sockets) socket.destroy();
  }

  private hasLogin({ headers }: IncomingMessage): boolean {
    return sameSecret(
      Buffer.from(headers['proxy-authorization']?.slice('Basic '.length) ?? '', 'base64').toString(),
      this.login,
    );
  }

  /**
   * Works out where a request is going. `proxied` is false for a request to a base URL. Returns undefined for
   * a proxy request without the right credentials.
   */
  private destination(
    request: IncomingMessage,
  ): { origin?: string; path: string; proxied: boolean } | undefined {
    const { url = '', socket } = request;
    const tunnelled = this.intercepted.get(socket);
    if (tunnelled) return { origin: tunnelled, path: url, proxied: true };
    const [, authority, rest = url] = /^(https?:\/\/[^/?]*)(.*)$/i.exec(url) ?? [];
    const rooted = (path: string) => (path.startsWith('/') ? path : `/${path}`);
    if (authority && authority !== `http://${this.host}`)
      return this.hasLogin(request)
        ? { origin: readUrl(authority)?.origin, path: rooted(rest), proxied: true }
        : undefined;
    const [, index, path = ''] = /^\/(\d+)([/?].*)?$/.exec(rest) ?? [];
    return { origin: this.origins[Number(index)], path: rooted(path), proxied: false };
  }

  private serve(asked: Asked): void {
    const { keys, line, upstream, report } = this.parts;
    const { request } = asked;
    const to = this.destination(request);
    if (!to) {
      if ('response' in asked) asked.response.writeHead(407, ASK_FOR_LOGIN.flat()).end();
      else asked.socket.end(headText('407 Proxy Authentication Required', ASK_FOR_LOGIN));
      return;
    }
    const fail = (fault: ClawdiaError) => {
      report(fault);
      refuse(asked, fault);
    };
    const { origin, path, proxied } = to;
    const headers = endToEnd(pairsOf(request.rawHeaders));
    const mentioned = keys.filter(
      ({ placeholder }) =>
        path.includes(placeholder) || headers.some(([, value]) => mentions(value, placeholder)),
    );
    const carried = mentioned.filter(({ binding, placeholder }) =>
      headers.some(
        ([name, value]) =>
          binding.headers.includes(name.toLowerCase()) && withKey(value, placeholder, '') !== undefined,
      ),
    );
    const [stray] = mentioned;
    if (!stray && proxied && origin) directly(asked, upstream, origin, path);
    else if (!stray)
      refuse(
        asked,
        new ClawdiaError(
          'AUTH_TOKEN_MISSING',
          'This address answers only to the placeholder of its own run.',
          'Use the variables that `clawdia run` gave this command.',
        ),
        [['WWW-Authenticate', 'Basic realm="Clawdia"']],
      );
    else if (!origin)
      fail(
        new ClawdiaError(
          'NOT_FOUND',
          'That is not one of this run’s base URLs.',
          'Keep the whole of the variable’s value.',
        ),
      );
    else if (carried.length === 0) fail(misplaced(stray.binding.name, stray.binding.headers));
    else {
      const named = carried.map(({ binding: { collection, name }, placeholder }) => ({
        collection,
        name,
        placeholder,
      }));
      line
        .open({ origin, method: request.method ?? '', path, headers, body: bodyOf(asked), keys: named })
        .then((channel) => throughGateway(asked, channel, report), fail);
    }
  }

  /**
   * Handles an Upgrade request. Only WebSocket is supported: any other offer is ignored, as HTTP allows,
   * because the allowed routes could not be checked inside another protocol.
   */
  private upgrade(request: IncomingMessage, socket: Duplex, early: Buffer): void {
    if (/^websocket$/i.test(request.headers.upgrade ?? '')) {
      if (early.length > 0) socket.unshift(early);
      this.serve({ request, socket });
      return;
    }
    const lines = pairsOf(request.rawHeaders)
      .filter(([name]) => !/^upgrade$/i.test(name))
      .map(([name, value]) => `${name}: ${value}\r\n`);
    this.readAgain(
      socket,
      Buffer.concat([
        Buffer.from(`${request.method} ${request.url} HTTP/1.1\r\n${lines.join('')}\r\n`, 'latin1'),
        early,
      ]),
    );
  }

  private readAgain(socket: Duplex, unread: Buffer): void {
    if (unread.length > 0) socket.unshift(unread);
    this.server.emit('connection', socket);
  }

  private async tunnel(request: IncomingMessage, socket: Duplex, early: Buffer): Promise<void> {
    const { context, upstream } = this.parts;
    if (!this.hasLogin(request)) {
      // Some clients send their login only when asked, and on the same socket.
      socket.write(headText('407 Proxy Authentication Required', ASK_FOR_LOGIN));
      return this.readAgain(socket, early);
    }
    const origin = readUrl(`https://${request.url}`)?.origin.replace(/\.(:\d+)?$/, '$1') ?? '';
    if (early.length > 0) socket.unshift(early);
    const established = () => socket.write(headText('200 Connection Established', []));
    if (context && this.origins.includes(origin)) {
      established();
      const secure = new TLSSocket(socket as Socket, {
        isServer: true,
        secureContext: context,
        ALPNProtocols: ['http/1.1'],
      });
      this.intercepted.set(secure, origin);
      return void this.server.emit('connection', secure);
    }
    try {
      const { host, port } = hostAndPort(origin);
      const other = await upstream.reach(host, port);
      established();
      other
        .on('error', () => socket.destroy())
        .pipe(socket)
        .pipe(other);
      socket.once('close', () => other.destroy());
      if (socket.destroyed) other.destroy();
    } catch (error) {
      refuse({ request, socket }, upstreamFailed(origin, error));
    }
  }
}
