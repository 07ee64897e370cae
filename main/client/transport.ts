import { connect, isIP } from 'node:net';
import type { Duplex } from 'node:stream';
import { connect as connectTls } from 'node:tls';
import { fingerprintOf, pinOf } from '../platform/certificate';
import { cancelled, deadline, systemClock } from '../platform/clock';
import { LOCAL } from '../platform/identity';
import { type Environment, ownerSocketPath } from '../platform/paths';
import { gatewayUrl, hostAndPort } from '../protocol/address';
import { ClawdiaError, messageOf, systemCode } from '../protocol/errors';
import { SECOND } from '../protocol/limits';
import { count, label, shellWord } from '../protocol/text';
import type { Connection } from './connections';
import type { Profile } from './profile';

/** How to reach a gateway, and what to demand of it before a byte is sent. */
export interface Route {
  connection: Connection;
  socketPath?: string;
  bearer?: string;
  /** True only at a first contact in which no secret will be sent. */
  trustOnFirstUse: boolean;
  timeoutMs: number;
  env: Environment;
  signal?: AbortSignal;
}

export interface Opened {
  stream: Duplex;
  /** The SHA-256 of the certificate's public key. */
  pin?: string;
  /** The same, where no certificate authority vouches for it. The device signs this. */
  unvouchedPin?: string;
}

export async function routeTo(
  profile: Profile,
  connection: Connection,
  { sendsSecret = true, signal }: { sendsSecret?: boolean; signal?: AbortSignal } = {},
): Promise<Route> {
  const bearer = await profile.secret(connection, 'bearer');
  return {
    connection,
    bearer,
    signal,
    socketPath: connection.endpoint === LOCAL ? ownerSocketPath(profile.stateDir) : undefined,
    trustOnFirstUse: !connection.product && !sendsSecret && !bearer,
    timeoutMs: profile.preferences().connectTimeoutSeconds * SECOND,
    env: profile.env,
  };
}

export function nameOf({ connection, socketPath }: Route): string {
  if (socketPath) return 'this machine’s gateway';
  return connection.ssh ? `the gateway on ${connection.ssh}` : connection.url;
}

/**
 * Opens a checked stream and hands it to `use`, all within the route's deadline. If anything fails, or the
 * caller gives up, the stream is destroyed.
 */
export async function withStream<T>(route: Route, use: (opened: Opened) => Promise<T>): Promise<T> {
  const streams: Duplex[] = [];
  let over = false;
  const track = <S extends Duplex>(stream: S): S => {
    streams.push(stream.on('error', () => {}));
    if (over) stream.destroy();
    return stream;
  };
  let abort = () => {};
  const aborted = new Promise<never>((_, reject) => {
    abort = () => reject(cancelled());
  });
  if (route.signal?.aborted) throw cancelled();
  route.signal?.addEventListener('abort', abort);
  try {
    return await deadline(
      systemClock,
      route.timeoutMs,
      Promise.race([open(route, track).then(use), aborted]),
      () =>
        new ClawdiaError(
          'TIMEOUT',
          `No answer from ${nameOf(route)} within ${count(route.timeoutMs / SECOND, 'second')}.`,
          'Check the address, the network and any firewall.',
        ),
    );
  } catch (error) {
    over = true;
    // A moment later, so that a refusal's close frame can still be returned.
    setImmediate(() => {
      for (const stream of streams) stream.destroy();
    });
    throw unreachable(error, route);
  } finally {
    route.signal?.removeEventListener('abort', abort);
  }
}

function ready<S extends Duplex>(stream: S, event: string): Promise<S> {
  return new Promise((resolve, reject) => stream.once(event, () => resolve(stream)).once('error', reject));
}

async function open(route: Route, track: <S extends Duplex>(stream: S) => S): Promise<Opened> {
  const { connection, socketPath, env, timeoutMs } = route;
  if (socketPath) return { stream: await ready(track(connect(socketPath)), 'connect') };
  const url = gatewayUrl(connection.url);
  const { host, port } = hostAndPort(url);
  const plain = connection.ssh
    ? track(await (await import('../platform/ssh')).sshTunnel(connection.ssh, host, port, { env, timeoutMs }))
    : await ready(track(connect({ host, port, noDelay: true, autoSelectFamily: true })), 'connect');
  if (url.startsWith('http:')) return { stream: plain };

  // The verdict is ours, below, and nothing is written before it.
  const options = {
    socket: plain,
    host,
    servername: isIP(host) ? undefined : host,
    rejectUnauthorized: false,
  };
  const stream = await ready(track(connectTls(options)), 'secureConnect');
  const { raw } = stream.getPeerCertificate();
  const pin = pinOf(raw);
  const problem = stream.authorized ? undefined : String(stream.authorizationError);
  judgeCertificate(route, [pin, fingerprintOf(raw)], problem);
  return { stream, pin, unvouchedPin: problem && pin };
}

function judgeCertificate(
  { connection, trustOnFirstUse }: Route,
  hashes: string[],
  problem: string | undefined,
): void {
  const { pin, url, name } = connection;
  if (pin && !hashes.includes(pin)) {
    throw new ClawdiaError(
      'CERTIFICATE_MISMATCH',
      `The key of ${url} has changed: it is ${hashes[0]}, and ${pin} was pinned. Nothing was sent. Another machine may be answering in its place.`,
      `Only if you know that the gateway was set up afresh: run \`clawdia connections remove ${shellWord(name)}\`, then join again.`,
    );
  }
  if (pin || !problem || (trustOnFirstUse && problem === 'DEPTH_ZERO_SELF_SIGNED_CERT')) return;
  throw new ClawdiaError(
    'CERTIFICATE_UNTRUSTED',
    `The certificate of ${url} is not trusted (${problem}), so nothing was sent.`,
    `Its pin is ${hashes[0]}. If the gateway’s own machine shows the same, give it with --pin.`,
  );
}

export function unreachable(error: unknown, route: Route, platform = process.platform): ClawdiaError {
  if (error instanceof ClawdiaError) return error;
  const code = systemCode(error) ?? '';
  if (route.socketPath && /^(ENOENT|ECONNREFUSED)$/.test(code)) {
    return new ClawdiaError(
      'UNREACHABLE',
      'No gateway is running on this machine.',
      'Start the app or `clawdia gateway`, or join another with `clawdia join ADDRESS`.',
    );
  }
  let [cause, hint] = [
    label(messageOf(error) || code, 160),
    'Check the address, and that the gateway is running and allows the network.',
  ];
  if (code === 'ECONNREFUSED') cause = 'nothing is listening there';
  if (code === 'ENOTFOUND' || code === 'EAI_AGAIN') cause = 'that name is not known';
  if (/WRONG_VERSION_NUMBER|PACKET_LENGTH/.test(code))
    [cause, hint] = [
      'that port does not speak TLS',
      'Use the address that `clawdia status` shows on the gateway.',
    ];
  if (code === 'EHOSTUNREACH' && platform === 'darwin') {
    hint =
      'macOS may be blocking it: allow Clawdia, or your terminal, in System Settings > Privacy & Security > Local Network.';
  }
  return new ClawdiaError('UNREACHABLE', `Cannot reach ${nameOf(route)}: ${cause}.`, hint);
}
