import { type ChildProcess, spawn } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { Duplex } from 'node:stream';
import { NodeSSH } from 'node-ssh';
import ssh2, { type AnyAuthMethod, type ServerHostKeyAlgorithm } from 'ssh2';
import { type ClawdiaError, messageOf } from '../protocol/errors';
import { LIMITS, TIMES } from '../protocol/limits';
import { count, label } from '../protocol/text';
import { deadline, systemClock } from './clock';
import type { Environment } from './paths';
import { type HostKeys, knownHostKeys, resolveSsh, type SshRoute, sshError } from './ssh-config';

export interface SshOptions {
  env: Environment;
  timeoutMs?: number;
}

/** Runs a fixed command on a known host and returns its output. It never prompts and forwards no agent. */
export async function sshRun(
  target: string,
  command: string,
  options: SshOptions,
): Promise<{ code: number | null; stdout: string }> {
  const login = new Login(target, options.env);
  const work = login.open().then(async (ssh) => {
    let bytes = 0;
    const bound = (chunk: Buffer) => {
      bytes += chunk.length;
      if (bytes > LIMITS.sshOutputBytes) login.close();
    };
    return ssh.execCommand(command, { onStdout: bound, onStderr: bound });
  });
  try {
    return await login.within(options.timeoutMs, work);
  } finally {
    login.close();
  }
}

/** A stream to a port on the host's own loopback. No port opens here, and closing it ends the login. */
export async function sshTunnel(
  target: string,
  host: string,
  port: number,
  options: SshOptions,
): Promise<Duplex> {
  const login = new Login(target, options.env);
  const work = login.open().then((ssh) =>
    ssh.forwardOut('127.0.0.1', 0, host, port).catch(() => {
      throw sshError(
        'forward',
        `Nothing answers on port ${port} of ${target}.`,
        'Start the gateway there, and allow TCP forwarding in its sshd.',
      );
    }),
  );
  try {
    const channel = await login.within(options.timeoutMs, work);
    // The channel's own `destroy` neither reports a close nor ends the login, and sockets must do both.
    const stream = new Duplex({
      allowHalfOpen: false,
      read: () => void channel.resume(),
      write: (chunk, _encoding, done) => void channel.write(chunk, done),
      final: (done) => void channel.end(done),
      destroy(error, done) {
        login.close();
        done(error);
      },
    });
    channel.on('data', (chunk: Buffer) => stream.push(chunk) || channel.pause());
    channel.on('close', () => stream.push(null)).on('error', (error: Error) => stream.destroy(error));
    return stream;
  } catch (error) {
    login.close();
    throw error;
  }
}

class Login {
  private readonly ssh = new NodeSSH();
  private transport?: Duplex;
  private proxy?: ChildProcess;
  private closed = false;

  constructor(
    private readonly target: string,
    private readonly env: Environment,
  ) {}

  within<T>(timeoutMs: number = TIMES.ssh, work: Promise<T>): Promise<T> {
    return deadline(systemClock, timeoutMs, work, () =>
      sshError(
        'timeout',
        `${this.target} did not answer over SSH within ${count(timeoutMs / 1000, 'second')}.`,
        this.tryByHand(),
      ),
    );
  }

  async open(): Promise<NodeSSH> {
    const route = await resolveSsh(this.target, this.env);
    const keys = await knownHostKeys(route, this.env);
    if (keys.trusted.length === 0) {
      throw sshError(
        'unknown-host',
        `${route.knownAs} is not in known_hosts.`,
        `Run \`ssh ${this.target}\` once, and check its key.`,
      );
    }
    const methods = authMethods(route);
    if (methods.length === 0) {
      throw sshError(
        'no-key',
        'There is no SSH key to log in with: SSH_AUTH_SOCK is not set, and no key file opens without a passphrase.',
        'Set IdentityAgent in ~/.ssh/config, or start Clawdia where the SSH agent is known.',
      );
    }
    if (this.closed) throw new Error('closed');
    let refusal: ClawdiaError | undefined;
    const connecting = this.ssh.connect({
      sock: this.dial(route),
      username: route.user,
      authHandler: methods,
      agentForward: false,
      readyTimeout: 0,
      keepaliveInterval: TIMES.heartbeat,
      algorithms: { serverHostKey: hostKeyAlgorithms(keys) },
      hostVerifier: (offered: Buffer) => {
        refusal = judgeHostKey(offered.toString('base64'), keys, route);
        return !refusal;
      },
    });
    this.ssh.connection?.on('error', () => {});
    try {
      return await connecting;
    } catch (error) {
      throw refusal ?? this.explain(messageOf(error), route);
    }
  }

  close(): void {
    this.closed = true;
    this.ssh.dispose();
    this.transport?.destroy();
    this.proxy?.kill('SIGKILL');
  }

  private dial({ proxy, host, port }: SshRoute): Duplex {
    if (proxy) {
      const child = spawn(proxy[0], proxy.slice(1), { env: this.env, stdio: ['pipe', 'pipe', 'ignore'] });
      this.proxy = child.on('error', (error) => this.transport?.destroy(error));
      this.transport = Duplex.from({ readable: child.stdout, writable: child.stdin });
    } else this.transport = connect({ host, port, noDelay: true });
    return this.transport.on('error', () => {});
  }

  private explain(message: string, route: SshRoute): ClawdiaError {
    if (/no matching host key/i.test(message)) return changedKey(route);
    if (!/authentication methods failed|agent/i.test(message)) {
      return sshError(
        'unreachable',
        `SSH to ${this.target} failed: ${label(message, 160)}`,
        this.tryByHand(),
      );
    }
    const agent = route.agent ? '' : ' No SSH agent was tried, as SSH_AUTH_SOCK is not set.';
    return sshError(
      'login',
      `${route.host} refused the SSH login as ${route.user}.${agent}`,
      this.tryByHand(),
    );
  }

  private tryByHand(): string {
    return `Check that \`ssh -o BatchMode=yes ${this.target}\` works.`;
  }
}

function authMethods({ identityFiles, agent, user: username }: SshRoute): AnyAuthMethod[] {
  const methods = identityFiles.flatMap((path): AnyAuthMethod[] => {
    try {
      const key = readFileSync(path);
      const parsed = ssh2.utils.parseKey(key);
      return parsed instanceof Error || !parsed.isPrivateKey() ? [] : [{ type: 'publickey', username, key }];
    } catch {
      // ssh lists its default files whether they exist or not.
      return [];
    }
  });
  return agent ? [...methods, { type: 'agent', username, agent }] : methods;
}

/** A server has several keys, so it is asked for a kind that `known_hosts` has. */
function hostKeyAlgorithms({ trusted }: HostKeys): ServerHostKeyAlgorithm[] {
  const algorithms = trusted.flatMap(({ type }) =>
    type === 'ssh-rsa' ? ['rsa-sha2-512', 'rsa-sha2-256'] : [type],
  );
  return [...new Set(algorithms)].filter((name) =>
    /^(ssh-ed25519|ecdsa-sha2-nistp\d+|rsa-sha2-\d+)$/.test(name),
  ) as ServerHostKeyAlgorithm[];
}

function judgeHostKey(offered: string, keys: HostKeys, route: SshRoute): ClawdiaError | undefined {
  if (keys.revoked.includes(offered)) {
    return sshError(
      'revoked-key',
      `The host key of ${route.knownAs} is marked as revoked.`,
      'Do not trust this machine until you know why.',
    );
  }
  return keys.trusted.some(({ key }) => key === offered) ? undefined : changedKey(route);
}

function changedKey({ knownAs }: SshRoute): ClawdiaError {
  return sshError(
    'changed-key',
    `The host key of ${knownAs} has changed.`,
    'Find out why before you correct known_hosts: it may be another machine.',
  );
}
