import { chmodSync } from 'node:fs';
import { type IncomingMessage, type Server, type ServerResponse, STATUS_CODES } from 'node:http';
import type { AddressInfo, ListenOptions, Socket } from 'node:net';
import { WebSocketServer } from 'ws';
import { ClawdiaError, messageOf, systemCode } from '../../protocol/errors';
import { LIMITS, TIMES } from '../../protocol/limits';
import { LINK_PROTOCOL } from '../../protocol/wire/envelope';
import { looksLikeJwt } from '../calls/caller';
import { sourceOf } from '../calls/request-source';
import type { HttpHandler } from '../http/app';
import type { Hub } from '../hub';
import { acceptBrowserLink } from '../sockets/browser-link';
import { serveControl } from '../sockets/control-socket';
import { acceptDeviceLink } from '../sockets/device-link';
import { Peer } from '../sockets/peer';

/**
 * Runs the gateway's HTTP servers. It checks the source of each request or WebSocket upgrade, and routes it.
 */
export class Listeners {
  private readonly servers = new Set<Server>();
  private http?: Promise<HttpHandler>;
  private readonly sockets = new WebSocketServer({
    noServer: true,
    clientTracking: false,
    maxPayload: LIMITS.handshakeFrameBytes,
    // A browser requires one of its offered subprotocols to be selected, so the token is echoed if it is the
    // only one.
    handleProtocols: (offered) =>
      offered.has(LINK_PROTOCOL)
        ? LINK_PROTOCOL
        : ([...offered].find((name) => !looksLikeJwt(name)) ?? [...offered][0] ?? false),
  });

  constructor(private readonly hub: Hub) {}

  /**
   * Starts a server and returns its port. Clients of a `forOwner` server are the owner, with no credential.
   */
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
      // Unauthenticated sockets are limited by address. One with no address is a Unix socket (the owner's, or
      // a tunnel from an SSH login that the owner chose), and is not counted.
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
      // The HTTP app is loaded on first use, so a gateway that serves only WebSockets starts sooner and uses
      // less memory.
      this.http ??= import('../http/app').then(({ httpHandler }) => httpHandler(this.hub));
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
