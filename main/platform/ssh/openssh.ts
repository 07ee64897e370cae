// A login by the system's `ssh`, for what the library cannot do: certificates, security keys and the like.
import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { join } from 'node:path';
import { Duplex } from 'node:stream';
import type { ClawdiaError } from '../../protocol/errors';
import { LIMITS, SECOND, TIMES } from '../../protocol/limits';
import { label, shellWord } from '../../protocol/text/text';
import type { Environment } from '../paths';
import { runProgram } from '../process/programs';
import { scratchFolder } from '../scratch-folder';
import { configArguments, type SshRoute, sshError } from './config';
import {
  changedKey,
  type Login,
  loginRefused,
  noForwarding,
  nothingThere,
  type Output,
  revokedKey,
  tryByHand,
  unknownHost,
} from './login';

/**
 * Options that make `ssh` behave like the library login: a known host key, no prompts, and no forwarding
 * except what this file asks for.
 */
const RULES = [
  'BatchMode=yes',
  'StrictHostKeyChecking=yes',
  'NoHostAuthenticationForLocalhost=no',
  'UpdateHostKeys=no',
  'ForwardAgent=no',
  'ForwardX11=no',
  'GSSAPIDelegateCredentials=no',
  'ClearAllForwardings=yes',
  'PermitLocalCommand=no',
  'RemoteCommand=none',
  'RequestTTY=no',
  'ControlPersist=no',
  'LogLevel=ERROR',
  `ServerAliveInterval=${TIMES.heartbeat / 2 / SECOND}`,
];
const SSH_FAILED = 255;

/** An SSH login that runs the system's `ssh` for each operation. */
export class SystemLogin implements Login {
  readonly ended: Promise<void>;
  private end = () => {};
  private readonly children = new Set<ChildProcessWithoutNullStreams>();

  constructor(
    private readonly target: string,
    private readonly route: SshRoute,
    private readonly env: Environment,
  ) {
    this.ended = new Promise((resolve) => {
      this.end = resolve;
    });
  }

  async run(command: string, input?: string | Buffer): Promise<Output> {
    const child = this.start([], [command]);
    child.stdin.end(input);
    const output = await this.outputOf(child);
    if (output.code === SSH_FAILED) throw this.explain(output.stderr);
    return output;
  }

  /** `ssh -W` gives no sign that it has connected, so a failure shows as the stream's error. */
  async reach(host: string, port: number): Promise<Duplex> {
    const child = this.start(['-W', `[${host}]:${port}`]);
    const stream = new Duplex({
      allowHalfOpen: false,
      read: () => void child.stdout.resume(),
      write: (chunk, _encoding, done) => void child.stdin.write(chunk, () => done()),
      final: (done) => void child.stdin.end(() => done()),
      destroy: (error, done) => {
        this.close();
        done(error);
      },
    });
    child.stdout.on('data', (chunk: Buffer) => stream.push(chunk) || child.stdout.pause());
    void this.outputOf(child, false).then(({ code, stderr }) =>
      code === SSH_FAILED
        ? stream.destroy(
            /forwarding failed|open failed/.test(stderr)
              ? nothingThere(this.target, port)
              : this.explain(stderr),
          )
        : stream.push(null),
    );
    return stream;
  }

  /**
   * `ClearAllForwardings` would clear a `-R` too, so the forward is added to a master connection afterwards.
   */
  async serve(theirSocket: string, ourSocket: string): Promise<void> {
    const folder = scratchFolder();
    const control = ['-S', join(folder.path, 'ssh')];
    // The remote `cat` ends when its standard input closes, so the login cannot outlive this process.
    const master = this.start(['-M', ...control], ['echo; cat >/dev/null']);
    const output = this.outputOf(master).finally(() => {
      folder.remove();
      this.end();
    });
    const failed = await Promise.race([
      output,
      new Promise<undefined>((ready) => master.stdout.once('data', () => ready(undefined))),
    ]);
    if (failed) throw this.explain(failed.stderr);
    const { code } = await runProgram(
      'ssh',
      ['-F', '/dev/null', ...control, '-O', 'forward', '-R', `${theirSocket}:${ourSocket}`, 'host'],
      this.env,
      TIMES.ssh,
    );
    if (code !== 0) throw noForwarding(this.target);
  }

  close(): void {
    for (const child of this.children) child.kill();
    this.end();
  }

  private start(options: string[], command: string[] = []): ChildProcessWithoutNullStreams {
    const { proxy } = this.route;
    // A jump host is reached by a second `ssh` that would not inherit `RULES`, so its command is explicit.
    const jump =
      proxy?.[0] === 'ssh' ? [`ProxyCommand=${proxy.map(shellWord).join(' ').replaceAll('%', '%%')}`] : [];
    const rules = [...RULES, ...jump, ...(options.includes('-M') ? [] : ['ControlMaster=no'])].flatMap(
      (rule) => ['-o', rule],
    );
    // With `detached` (no controlling terminal) and no askpass, neither `ssh` nor its children can prompt.
    const env = { ...this.env, SSH_ASKPASS_REQUIRE: 'never' };
    const child = spawn(
      'ssh',
      [...configArguments(this.env), ...rules, ...options, '--', this.target, ...command],
      { env, detached: true },
    );
    child.stdin.on('error', () => {});
    this.children.add(child.once('close', () => this.children.delete(child)));
    return child;
  }

  private outputOf(child: ChildProcessWithoutNullStreams, withStdout = true): Promise<Output> {
    const output = { stdout: '', stderr: '' };
    for (const name of withStdout ? (['stdout', 'stderr'] as const) : (['stderr'] as const))
      child[name].setEncoding('utf8').on('data', (text: string) => {
        if (output[name].length > LIMITS.sshOutputBytes) child.kill();
        else output[name] += text;
      });
    return new Promise((resolve) =>
      child
        .once('error', ({ message }) => resolve({ code: SSH_FAILED, stdout: '', stderr: message }))
        .once('close', (code) => resolve({ code, ...output })),
    );
  }

  private explain(stderr: string): ClawdiaError {
    const { route, target } = this;
    if (/REVOKED HOST KEY|revoked by file/.test(stderr)) return revokedKey(route);
    if (/IDENTIFICATION HAS CHANGED|Certificate invalid/.test(stderr)) return changedKey(route);
    if (/Host key verification failed/.test(stderr)) return unknownHost(route, target);
    if (/Permission denied|Too many authentication failures/.test(stderr)) return loginRefused(route, target);
    return sshError(
      'unreachable',
      `SSH to ${target} failed: ${label(stderr.trim().split('\n').at(-1) ?? '', 160)}`,
      tryByHand(target),
    );
  }
}
