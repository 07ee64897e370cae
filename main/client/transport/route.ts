import type { Duplex } from 'node:stream';
import { type Environment, ownerSocketPath } from '../../platform/paths';
import { ClawdiaError, messageOf, systemCode } from '../../protocol/errors';
import { SECOND } from '../../protocol/limits';
import { hostAndPort } from '../../protocol/pairing/address';
import { tunnelNameIn } from '../../protocol/pairing/gateway-addresses';
import { label } from '../../protocol/text/text';
import { LOCAL } from '../../storage/keys/identity';
import type { Connection } from '../profile/connections';
import type { Profile } from '../profile/profile';

/** How to reach a gateway, and what to demand of it before a byte is sent. */
export interface Route {
  connection: Connection;
  stateDir: string;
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
  /** The address that answered, which need not be the connection's last one. */
  url: string;
  /** The key of a proxy, where this is the address that it was saved for. */
  bearer?: string;
  /** The SHA-256 of the certificate's public key. */
  pin?: string;
  /**
   * The same as `pin`, but set only if no certificate authority vouches for the certificate. The device
   * includes it in the proofs that it signs.
   */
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
    stateDir: profile.stateDir,
    bearer,
    signal,
    socketPath: connection.endpoint === LOCAL ? ownerSocketPath(profile.stateDir) : undefined,
    trustOnFirstUse: !connection.product && !sendsSecret && !bearer,
    timeoutMs: profile.preferences().connectTimeoutSeconds * SECOND,
    env: profile.env,
  };
}

function isTunnelled({ url }: Connection): boolean {
  return tunnelNameIn(hostAndPort(url).host) !== undefined;
}

export function nameOf({ connection, socketPath }: Route): string {
  if (socketPath) return 'this machine’s gateway';
  if (isTunnelled(connection)) return 'the gateway, through its SSH tunnel';
  return connection.ssh ? `the gateway on ${connection.ssh}` : connection.url;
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
  if (isTunnelled(route.connection) && /^(ENOENT|ECONNREFUSED)$/.test(code))
    return new ClawdiaError(
      'UNREACHABLE',
      'The gateway’s SSH tunnel to this machine is down.',
      'The gateway restores it when it is awake and can log in here.',
    );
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
