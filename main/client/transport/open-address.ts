// Opens a stream to one address, through an SSH tunnel or a proxy where one applies, and inspects its TLS
// certificate.

import { connect, isIP } from 'node:net';
import type { Duplex } from 'node:stream';
import { connect as connectTls } from 'node:tls';
import { cancelled, deadline, systemClock } from '../../platform/clock';
import { fingerprintOf, pinOf } from '../../platform/network/certificate';
import { socketPath } from '../../platform/paths';
import { ClawdiaError } from '../../protocol/errors';
import { TIMES } from '../../protocol/limits';
import { gatewayUrl, hostAndPort, isLoopbackHost } from '../../protocol/pairing/address';
import { tunnelNameIn } from '../../protocol/pairing/gateway-addresses';
import { shellWord } from '../../protocol/text/text';
import { isHome } from '../profile/connections';
import type { Opened, Route } from './route';

/** An open stream on which nothing has been written, and whose certificate has not been accepted yet. */
export interface Reached extends Opened {
  fingerprint?: string;
  /** Why no authority vouches for the certificate. */
  problem?: string;
}

/**
 * Destroys the stream when `over` is aborted. That waits one tick, so that the close frame after a refusal
 * can still be sent.
 */
export function tied<S extends Duplex>(stream: S, over: AbortSignal): S {
  const destroy = () => setImmediate(() => stream.destroy());
  if (over.aborted) destroy();
  else over.addEventListener('abort', destroy, { once: true });
  return stream.on('error', () => {});
}

export function ready<S extends Duplex>(stream: S, event: string): Promise<S> {
  return new Promise((resolve, reject) =>
    stream
      .once(event, () => resolve(stream))
      .once('error', reject)
      .once('close', () => reject(cancelled())),
  );
}

async function plainStream(
  { connection, env, timeoutMs, stateDir }: Route,
  url: string,
  over: AbortSignal,
): Promise<Duplex> {
  const { host, port } = hostAndPort(url);
  const tunnelName = tunnelNameIn(host);
  if (tunnelName) return ready(tied(connect(socketPath(stateDir, tunnelName)), over), 'connect');
  if (connection.ssh)
    return tied(
      await (await import('../../platform/ssh/session')).sshTunnel(connection.ssh, host, port, {
        env,
        timeoutMs,
      }),
      over,
    );
  const direct = (): Promise<Duplex> =>
    ready(tied(connect({ host, port, noDelay: true, autoSelectFamily: true }), over), 'connect');
  if (!(env.https_proxy || env.HTTPS_PROXY) || isLoopbackHost(host)) return direct();

  const { proxyFor, tunnel } = await import('../../platform/network/proxy');
  const proxied = async () => {
    const proxy = proxyFor(env, host, port);
    return proxy && tied(await tunnel(proxy, host, port, over), over);
  };
  const { isPrivate, readAddress } = await import('../../platform/network/addresses');
  const address = readAddress(host);
  if (address ? !isPrivate(address) : !/\.local$|^[^.]+$/.test(host)) return (await proxied()) ?? direct();
  // A local address falls back to a direct connection: a proxy seldom reaches the local network, and few
  // people list it in NO_PROXY.
  const late = () => new ClawdiaError('TIMEOUT', 'The proxy did not answer.', 'Check HTTPS_PROXY.');
  const attempt = proxied();
  return deadline(systemClock, TIMES.proxy, attempt, late).then(
    (stream) => stream ?? direct(),
    (error) => {
      attempt.then(
        (stream) => stream?.destroy(),
        () => {},
      );
      return direct().catch(() => Promise.reject(error));
    },
  );
}

export async function reach(route: Route, address: string, over: AbortSignal): Promise<Reached> {
  const { pin, key } = route.connection;
  // Loading the CA certificates takes longer than the handshake, so a gateway whose own certificate is pinned
  // is first tried without them.
  if (!pin || pin !== key) return handshake(route, address, over);
  const reached = await handshake(route, address, over, []);
  if (!reached.pin || (reached.problem === 'DEPTH_ZERO_SELF_SIGNED_CERT' && reached.pin === key))
    return reached;
  reached.stream.destroy();
  return handshake(route, address, over);
}

async function handshake(route: Route, address: string, over: AbortSignal, ca?: []): Promise<Reached> {
  const url = gatewayUrl(address);
  const plain = await plainStream(route, url, over);
  const { connection } = route;
  const bearer = url === connection.url || isHome(connection, url) ? route.bearer : undefined;
  if (url.startsWith('http:')) return { url, bearer, stream: plain };

  const { host } = hostAndPort(url);
  // The caller checks the certificate, and writes nothing before it has.
  const options = {
    socket: plain,
    host,
    servername: isIP(host) ? undefined : host,
    rejectUnauthorized: false,
    ca,
  };
  const stream = await ready(tied(connectTls(options), over), 'secureConnect');
  const { raw } = stream.getPeerCertificate();
  const pin = pinOf(raw);
  const problem = stream.authorized ? undefined : String(stream.authorizationError);
  return { url, bearer, stream, pin, unvouchedPin: problem && pin, fingerprint: fingerprintOf(raw), problem };
}

export function anotherKey(
  { connection: { name, product } }: Route,
  { url, pin }: Reached,
  wanted: string,
): ClawdiaError {
  const word = shellWord(name);
  const moved =
    product === 'clawdia'
      ? `If the gateway has moved, run \`clawdia connections move ${word} ADDRESS\`.\n`
      : '';
  return new ClawdiaError(
    'CERTIFICATE_MISMATCH',
    `The key of ${url} has changed: ${pin ? `it is ${pin}, and ${wanted} was pinned` : `it did not prove ${wanted}`}. Nothing was sent. Another machine may be answering in its place.`,
    `${moved}Only if you know that the gateway was set up afresh: run \`clawdia connections remove ${word}\`, then join again.`,
  );
}

/**
 * Checks the certificate at the address that the user gave. It must match the pin or, with no pin, be
 * CA-issued; a self-signed one passes only under trust on first use.
 */
export function judgeCertificate(route: Route, reached: Reached): void {
  const { pin, url } = route.connection;
  const { problem } = reached;
  if (!reached.pin) return;
  if (pin && pin !== reached.pin && pin !== reached.fingerprint) throw anotherKey(route, reached, pin);
  if (pin || !problem || (route.trustOnFirstUse && problem === 'DEPTH_ZERO_SELF_SIGNED_CERT')) return;
  throw new ClawdiaError(
    'CERTIFICATE_UNTRUSTED',
    `The certificate of ${url} is not trusted (${problem}), so nothing was sent.`,
    `Its pin is ${reached.pin}. If the gateway’s own machine shows the same, give it with --pin.`,
  );
}
