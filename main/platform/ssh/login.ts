// What a login can do, whether the SSH library or the system's `ssh` makes it.
import type { Duplex } from 'node:stream';
import type { ClawdiaError } from '../../protocol/errors';
import { type SshRoute, sshError } from './config';

export interface Output {
  code: number | null;
  stdout: string;
  stderr: string;
}

export interface Login {
  /** Runs a command, and aborts it if its output exceeds `LIMITS.sshOutputBytes`. */
  run(command: string, input?: string | Buffer): Promise<Output>;
  /** Opens a stream to a host and port as seen from the SSH server. */
  reach(host: string, port: number): Promise<Duplex>;
  /** Forwards a Unix socket on the remote host to a local one, as `ssh -R` does. */
  serve(theirSocket: string, ourSocket: string): Promise<void>;
  /** Resolves when a login on which `serve` was called has ended. */
  readonly ended: Promise<void>;
  close(): void;
}

export function tryByHand(target: string): string {
  return `Check that \`ssh -o BatchMode=yes ${target}\` works.`;
}

export function unknownHost({ knownAs }: SshRoute, target: string): ClawdiaError {
  return sshError(
    'unknown-host',
    `${knownAs} is not in known_hosts.`,
    `Run \`ssh ${target}\` once, and check its key.`,
  );
}

export function changedKey({ knownAs }: SshRoute): ClawdiaError {
  return sshError(
    'changed-key',
    `The host key of ${knownAs} has changed.`,
    'Find out why before you correct known_hosts: it may be another machine.',
  );
}

export function revokedKey({ knownAs }: SshRoute): ClawdiaError {
  return sshError(
    'revoked-key',
    `The host key of ${knownAs} is marked as revoked.`,
    'Do not trust this machine until you know why.',
  );
}

export function loginRefused({ host, user, agent }: SshRoute, target: string): ClawdiaError {
  const note = agent ? '' : ' No SSH agent was tried, as SSH_AUTH_SOCK is not set.';
  return sshError('login', `${host} refused the SSH login as ${user}.${note}`, tryByHand(target));
}

export function nothingThere(target: string, port: number): ClawdiaError {
  return sshError(
    'forward',
    `Nothing answers on port ${port} of ${target}.`,
    'Start the gateway there, and allow TCP forwarding in its sshd.',
  );
}

export function noForwarding(target: string): ClawdiaError {
  return sshError(
    'forward',
    `${target} would not forward a socket.`,
    'Its sshd needs AllowTcpForwarding and AllowStreamLocalForwarding, each as "yes" or "remote".',
  );
}
