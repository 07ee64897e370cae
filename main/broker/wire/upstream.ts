// Connections to providers. They verify certificates, are kept alive for reuse, and go through this machine's
// proxy if it has one.
import { Agent, type ClientRequest, request } from 'node:http';
import { connect, isIP, type Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { connect as connectTls, createSecureContext, type SecureContext } from 'node:tls';
import { proxyFor, tunnel } from '../../platform/network/proxy';
import type { Environment } from '../../platform/paths';
import { ClawdiaError, messageOf, systemCode } from '../../protocol/errors';
import { LIMITS, TIMES } from '../../protocol/limits';
import { hostAndPort } from '../../protocol/pairing/address';
import { label } from '../../protocol/text/text';
import { type Headers, UnsafeReply } from './http-heads';

function hintFor(error: unknown): string {
  if (error instanceof UnsafeReply)
    return 'Ask for the whole reply, uncompressed. If the provider cannot send that, this key must be read.';
  return /CERT|SIGNATURE|ISSUER/.test(systemCode(error) ?? '')
    ? 'Nothing was sent. For a private authority, set NODE_EXTRA_CA_CERTS where the request leaves from.'
    : 'Check that address and the network, then try again.';
}

/** `hide` masks the cause before it is shortened. */
export function upstreamFailed(origin: string, error: unknown, hide = (text: string) => text): ClawdiaError {
  const cause =
    error instanceof ClawdiaError ? error.message.replace(/\.$/, '') : messageOf(error) || systemCode(error);
  return new ClawdiaError(
    'UPSTREAM_FAILED',
    `The request to ${origin} failed: ${label(hide(cause ?? ''), 200)}.`,
    hintFor(error),
  );
}

function ready<S extends Duplex>(stream: S, event: string, signal: AbortSignal): Promise<S> {
  return new Promise((resolve, reject) => {
    const abort = () => stream.destroy(new Error('it did not answer'));
    signal.addEventListener('abort', abort, { once: true });
    stream.on('error', reject).once(event, () => {
      signal.removeEventListener('abort', abort);
      resolve(stream);
    });
  });
}

/** Opens and pools the connections to providers. */
export class Upstream {
  private readonly agents = new Map<string, Agent>();
  private context?: SecureContext;

  constructor(
    private readonly env: Environment,
    private readonly authorities: () => string[],
  ) {}

  /** Opens a TCP stream to a host, without TLS, through the proxy if one applies. */
  async reach(
    host: string,
    port: number,
    signal = AbortSignal.timeout(TIMES.brokerConnect),
  ): Promise<Duplex> {
    const proxy = proxyFor(this.env, host, port, { orAllProxy: true });
    if (proxy) return tunnel(proxy, host, port, signal);
    return ready(
      connect({ host, port, noDelay: true, allowHalfOpen: true, autoSelectFamily: true }),
      'connect',
      signal,
    );
  }

  /**
   * Starts a request. Only `Host` is added to `headers`, so they must include the body's framing header.
   * Requests of different pools never share a connection.
   */
  request(origin: string, method: string, path: string, headers: Headers, pool = 'shared'): ClientRequest {
    const all = [['Host', origin.slice(origin.indexOf('//') + 2)], ...headers].flat();
    return request({
      agent: this.agentFor(origin),
      // An agent keeps its idle connections by this name, and this agent uses the name for nothing else.
      host: pool,
      method,
      path,
      headers: all,
      maxHeaderSize: LIMITS.brokerHeaderBytes,
    });
  }

  close(): void {
    for (const agent of this.agents.values()) agent.destroy();
  }

  /** Returns the origin's own HTTP agent, which connects to that origin whatever host a request names. */
  private agentFor(origin: string): Agent {
    let agent = this.agents.get(origin);
    if (agent) return agent;
    agent = new Agent({ keepAlive: true, timeout: TIMES.brokerKeep, maxFreeSockets: 16 });
    agent.createConnection = (_, done) => {
      this.open(origin).then(
        (stream) => done?.(null, stream),
        (error) => done?.(error, undefined as never),
      );
      return undefined;
    };
    this.agents.set(origin, agent);
    return agent;
  }

  private async open(origin: string): Promise<Duplex> {
    const { host, port } = hostAndPort(origin);
    const signal = AbortSignal.timeout(TIMES.brokerConnect);
    const socket = Object.assign(await this.reach(host, port, signal), { allowHalfOpen: false }) as Socket;
    if (origin.startsWith('http:')) return socket;
    this.context ??= createSecureContext({ ca: this.authorities() });
    // `rejectUnauthorized` is explicit, so that NODE_TLS_REJECT_UNAUTHORIZED cannot turn verification off.
    const options = {
      socket,
      host,
      servername: isIP(host) ? undefined : host,
      secureContext: this.context,
      rejectUnauthorized: true,
    };
    return ready(connectTls(options), 'secureConnect', signal);
  }
}
