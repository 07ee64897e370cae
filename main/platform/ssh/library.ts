// A login by node-ssh, for plain keys and plain host keys.
import { spawn } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { Duplex } from 'node:stream';
import { NodeSSH } from 'node-ssh';
import ssh2, { type AnyAuthMethod, type ParsedKey, type ServerHostKeyAlgorithm } from 'ssh2';
import { type ClawdiaError, messageOf } from '../../protocol/errors';
import { LIMITS, TIMES } from '../../protocol/limits';
import { label } from '../../protocol/text/text';
import type { Environment } from '../paths';
import { type HostKeys, type SshRoute, sshError } from './config';
import {
  changedKey,
  type Login,
  loginRefused,
  noForwarding,
  nothingThere,
  type Output,
  revokedKey,
  tryByHand,
} from './login';

export function dialSsh({ proxy, host, port }: SshRoute, env: Environment): Duplex {
  if (!proxy) return connect({ host, port, noDelay: true }).on('error', () => {});
  const child = spawn(proxy[0], proxy.slice(1), { env, stdio: ['pipe', 'pipe', 'ignore'] });
  const transport = Duplex.from({ readable: child.stdout, writable: child.stdin });
  child.on('error', (error) => transport.destroy(error));
  return transport.on('error', () => {}).once('close', () => child.kill('SIGKILL'));
}

/** An SSH login made in this process with node-ssh. */
export class LibraryLogin implements Login {
  readonly ended: Promise<void>;
  private readonly ssh = new NodeSSH();
  private readonly transport: Duplex;

  constructor(
    private readonly target: string,
    private readonly route: SshRoute,
    env: Environment,
  ) {
    this.transport = dialSsh(route, env);
    this.ended = new Promise((resolve) => this.transport.once('close', resolve));
  }

  async open(keys: HostKeys): Promise<void> {
    const { route, target } = this;
    let refusal: ClawdiaError | undefined;
    const connecting = this.ssh.connect({
      sock: this.transport,
      username: route.user,
      authHandler: authMethods(route),
      agentForward: false,
      readyTimeout: 0,
      keepaliveInterval: TIMES.heartbeat / 2,
      algorithms: { serverHostKey: hostKeyAlgorithms(keys) },
      hostVerifier: (key: Buffer) => {
        const offered = key.toString('base64');
        if (keys.revoked.includes(offered)) refusal = revokedKey(route);
        else if (!keys.trusted.some((trusted) => trusted.key === offered)) refusal = changedKey(route);
        return !refusal;
      },
    });
    this.ssh.connection?.on('error', () => {}).on('close', () => this.close());
    try {
      await connecting;
    } catch (error) {
      const message = messageOf(error);
      if (refusal || /no matching host key/i.test(message)) throw refusal ?? changedKey(route);
      if (/authentication (methods failed|failures)|agent|sign/i.test(message))
        throw loginRefused(route, target);
      throw sshError(
        /no matching/i.test(message) ? 'algorithms' : 'unreachable',
        `SSH to ${target} failed: ${label(message, 160)}`,
        tryByHand(target),
      );
    }
  }

  run(command: string, input?: string | Buffer): Promise<Output> {
    let bytes = 0;
    const bound = (chunk: Buffer) => {
      bytes += chunk.length;
      if (bytes > LIMITS.sshOutputBytes) this.close();
    };
    const stdin = input === undefined ? undefined : Duplex.from([input]);
    return this.ssh.execCommand(command, { stdin, onStdout: bound, onStderr: bound });
  }

  async reach(host: string, port: number): Promise<Duplex> {
    const channel = await this.ssh
      .forwardOut('127.0.0.1', 0, host, port)
      .catch(() => Promise.reject(nothingThere(this.target, port)));
    // The channel is wrapped because its own `destroy` neither emits `close` nor ends the login, and callers
    // that treat it as a socket need both.
    const stream = new Duplex({
      allowHalfOpen: false,
      read: () => void channel.resume(),
      write: (chunk, _encoding, done) => void channel.write(chunk, done),
      final: (done) => void channel.end(done),
      destroy: (error, done) => {
        this.close();
        done(error);
      },
    });
    channel.on('data', (chunk: Buffer) => stream.push(chunk) || channel.pause());
    channel.on('close', () => stream.push(null)).on('error', (error: Error) => stream.destroy(error));
    return stream;
  }

  async serve(theirSocket: string, ourSocket: string): Promise<void> {
    await this.ssh
      .forwardInStreamLocal(theirSocket, (_, accept) => {
        const [theirs, ours] = [accept(), connect(ourSocket)];
        theirs
          .on('error', () => {})
          .once('close', () => ours.destroySoon())
          .pipe(ours)
          .pipe(theirs);
        ours.on('error', () => theirs.close());
      })
      .catch(() => Promise.reject(noForwarding(this.target)));
  }

  close(): void {
    this.ssh.dispose();
    this.transport.destroy();
  }
}

/** Undefined for a missing or unusable key file: `ssh -G` lists its defaults even if they do not exist. */
function keyIn(path: string): { text: Buffer; key: ParsedKey } | undefined {
  try {
    const text = readFileSync(path);
    const key = ssh2.utils.parseKey(text);
    return key instanceof Error ? undefined : { text, key };
  } catch {
    return undefined;
  }
}

/**
 * An SSH agent client that offers the configured keys first, or only those under `IdentitiesOnly`, because a
 * server allows few authentication attempts.
 */
class ChosenKeys extends ssh2.OpenSSHAgent {
  constructor(
    socket: string,
    private readonly route: SshRoute,
  ) {
    super(socket);
  }

  override getIdentities(done: Parameters<ssh2.OpenSSHAgent['getIdentities']>[0]): void {
    const { identityFiles, identitiesOnly } = this.route;
    const chosen = identityFiles.flatMap(
      (path) => (keyIn(path) ?? keyIn(`${path}.pub`))?.key.getPublicSSH() ?? [],
    );
    const isChosen = (key: unknown) => chosen.some((one) => one.equals((key as ParsedKey).getPublicSSH()));
    super.getIdentities((error, all = []) =>
      done(error, [...all.filter(isChosen), ...(identitiesOnly ? [] : all.filter((key) => !isChosen(key)))]),
    );
  }
}

/** Lists the methods to try. `none` is first, for servers such as Tailscale's that need no key. */
function authMethods(route: SshRoute): AnyAuthMethod[] {
  const { identityFiles, agent, user: username } = route;
  const files = identityFiles.flatMap((path): AnyAuthMethod[] => {
    const found = keyIn(path);
    return found?.key.isPrivateKey() ? [{ type: 'publickey', username, key: found.text }] : [];
  });
  return [
    { type: 'none', username },
    ...files,
    ...(agent ? [{ type: 'agent' as const, username, agent: new ChosenKeys(agent, route) }] : []),
  ];
}

/** A server has several host keys, so only the algorithms of those in `known_hosts` are offered. */
function hostKeyAlgorithms({ trusted }: HostKeys): ServerHostKeyAlgorithm[] {
  const algorithms = trusted.flatMap(({ type }) =>
    type === 'ssh-rsa' ? ['rsa-sha2-512', 'rsa-sha2-256'] : [type],
  );
  return [...new Set(algorithms)].filter((name) =>
    /^(ssh-ed25519|ecdsa-sha2-nistp\d+|rsa-sha2-\d+)$/.test(name),
  ) as ServerHostKeyAlgorithm[];
}
