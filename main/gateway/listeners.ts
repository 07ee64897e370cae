import { chmodSync } from 'node:fs';
import { type IncomingMessage, type Server, type ServerResponse, STATUS_CODES } from 'node:http';
import type { AddressInfo, ListenOptions, Socket } from 'node:net';
import { WebSocketServer } from 'ws';
import { LINK_PROTOCOL } from '../protocol/envelope';
import { ClawdiaError, messageOf, systemCode } from '../protocol/errors';
import { LIMITS, TIMES } from '../protocol/limits';
import { looksLikeJwt } from './caller';
import type { HttpHandler } from './http/app';
import type { Hub } from './hub';
import { sourceOf } from './request-source';
import { acceptBrowserLink } from './sockets/browser-link';
import { serveControl } from './sockets/control-socket';
import { acceptDeviceLink } from './sockets/device-link';
import { Peer } from './sockets/peer';

/** The listeners, and the first look at whatever comes through them. */
export class Listeners {
  private readonly servers = new Set<Server>();
  private http?: Promise<HttpHandler>;
  private readonly sockets = new WebSocketServer({
    noServer: true,
    clientTracking: false,
    maxPayload: LIMITS.handshakeFrameBytes,
    // A client that offers nothing but its token must be answered with it.
    handleProtocols: (offered) =>
      offered.has(LINK_PROTOCOL)
        ? LINK_PROTOCOL
        : ([...offered].find((name) => !looksLikeJwt(name)) ?? [...offered][0] ?? false),
  });

  constructor(private readonly hub: Hub) {}

  /** Returns the port. Whoever reaches a server that is `forOwner` needs no credential. */
  async listen(server: Server, where: ListenOptions, { forOwner = false } = {}): Promise<number> {
    if (!this.servers.has(server)) this.serve(server, forOwner);
    try {
      await new Promise<void>((resolve, reject) => {
        server.once('error', reject).listen({ ...where, backlog: LIMITS.strangerSockets }, resolve);
      });
    } catch (error) {
      const cause = systemCode(error) === 'EADDRINUSE' ? 'another program has it' : messageOf(error);
      const flag = where.host ? '--port or CLAWDIA_PORT' : '--lan-port';
      throw new ClawdiaError(
        'PORT_UNAVAILABLE',
        `Cannot listen on ${where.path ?? `port ${where.port}`}: ${cause}.`,
        `Stop that program, or choose another port with ${flag}.`,
      );
    }
    if (where.path) chmodSync(where.path, 0o600);
    return (server.address() as AddressInfo).port;
  }

  async close(): Promise<void> {
    for (const server of this.servers) server.close();
    await this.hub.peers.close();
    for (const server of this.servers) server.emit('withdrawn');
  }

  private serve(server: Server, owner: boolean): void {
    const open = new Set<Socket>();
    this.servers.add(server);
    server.headersTimeout = TIMES.handshake;
    server.requestTimeout = 2 * TIMES.handshake;
    server.on('error', (error) => this.hub.log.warn(`A listener failed: ${error.message}`));
    server.on('connection', (socket: Socket) => {
      open.add(socket.setNoDelay().once('close', () => open.delete(socket)));
      // Sockets are told apart by address. One with none came by a tunnel, from a login that the owner chose.
      if (socket.remoteAddress) this.hub.peers.unauthenticated.add(socket);
    });
    server.on('withdrawn', () => {
      this.servers.delete(server);
      for (const socket of open) socket.destroy();
    });
    server.on('request', (request, response) => void this.request(request, response, owner));
    server.on('upgrade', (request, socket: Socket, head) => void this.upgrade(request, socket, head, owner));
  }

  private async request(request: IncomingMessage, response: ServerResponse, owner: boolean): Promise<void> {
    try {
      const source = sourceOf(request, this.hub.network, owner);
      // Loaded at first use: a gateway that serves only sockets starts sooner and stays smaller.
      this.http ??= import('./http/app').then(({ httpHandler }) => httpHandler(this.hub));
      await (await this.http)(request, response, source);
    } catch (error) {
      const failure = ClawdiaError.from(error);
      if (!response.headersSent)
        response.writeHead(failure.status, { 'content-type': 'application/json', connection: 'close' });
      response.end(JSON.stringify(failure.toBody()));
    }
  }

  private async upgrade(
    request: IncomingMessage,
    socket: Socket,
    head: Buffer,
    owner: boolean,
  ): Promise<void> {
    const { hub } = this;
    socket.on('error', () => {});
    try {
      const source = sourceOf(request, hub.network, owner);
      const path = request.url?.split('?')[0];
      let serve: (peer: Peer) => void;
      if (path === '/' || path === '/ws') serve = (peer) => serveControl(hub, peer);
      else if (path === '/ws/device') serve = await acceptDeviceLink(hub, request);
      else if (path === '/ws/browser') serve = await acceptBrowserLink(hub, request, source);
      else
        throw new ClawdiaError(
          'NOT_FOUND',
          'There is no socket at that path.',
          'Use /ws, /ws/device or /ws/browser.',
        );
      this.sockets.handleUpgrade(request, socket, head, (webSocket) => {
        const peer = new Peer(webSocket, socket, source);
        hub.peers.add(peer);
        serve(peer);
      });
    } catch (error) {
      const failure = ClawdiaError.from(error);
      const body = JSON.stringify(failure.toBody());
      const headers = [
        'Connection: close',
        'Content-Type: application/json',
        `Content-Length: ${Buffer.byteLength(body)}`,
      ];
      socket.end(
        `HTTP/1.1 ${failure.status} ${STATUS_CODES[failure.status]}\r\n${headers.join('\r\n')}\r\n\r\n${body}`,
        () => socket.destroy(),
      );
    }
  }
}
