import { type ChildProcess, spawn } from 'node:child_process';
import { constants, homedir } from 'node:os';
import type { Readable } from 'node:stream';
import type { Environment } from '../platform/paths';
import { LIMITS } from '../protocol/limits';
import type { Exit, Stream } from '../protocol/records/sessions';
import { Mask } from './mask';

/**
 * A shell script that execs the harness, after forking a watcher into its process group. The watcher blocks
 * on descriptor 3, a pipe from the agent, and kills the group when that closes because the agent has died.
 */
const WRAPPER = `(trap '' TERM; read -r _ <&3; kill -s KILL 0) >/dev/null 2>&1 & exec "$@" 3<&-`;
const TERM_GRACE_MS = 1000;
/** How long a pipe may stay open and silent after the harness has gone. */
const PIPE_GRACE_MS = 500;

export interface RunOptions {
  command: string[];
  prompt: string;
  env: Environment;
  /** The environment variables whose values are masked in the output. */
  secrets: Record<string, string>;
  timeoutMs: number;
  output(stream: Stream, data: string): void;
}

/**
 * Runs one harness in a process group of its own. Its output is read only as fast as it is acknowledged,
 * which applies back-pressure.
 */
export class Run {
  readonly exit: Promise<Exit>;
  private readonly child: ChildProcess;
  private unacknowledged = 0;
  private readonly waiting: (() => void)[] = [];
  private ending?: Exit['reason'];
  private gone = false;
  private chunks = 0;
  private readonly output: RunOptions['output'];

  constructor({ command, prompt, env, secrets, timeoutMs, output }: RunOptions) {
    this.output = output;
    this.child = spawn('/bin/sh', ['-c', WRAPPER, 'clawdia-harness', ...command], {
      cwd: homedir(),
      env,
      detached: true,
      stdio: ['pipe', 'pipe', 'pipe', 'pipe'],
    });
    this.child.stdin?.on('error', () => {}).end(prompt);
    this.child.stdio[3]?.on('error', () => {});
    const pumps = (['stdout', 'stderr'] as const).map((stream) =>
      this.pump(this.child[stream], new Mask(Object.values(secrets)), (data) => output(stream, data)),
    );
    this.exit = this.finish(
      pumps,
      setTimeout(() => this.stop('timed-out'), timeoutMs),
    );
  }

  /** Adds a line of Clawdia's own to the harness's standard error, if there is room for it. */
  say(text: string): void {
    if (this.gone || this.unacknowledged >= LIMITS.sessionWindowBytes) return;
    this.unacknowledged += Buffer.byteLength(text);
    this.output('stderr', text);
  }

  acknowledge(bytes: number): void {
    this.unacknowledged -= bytes;
    for (const resume of this.waiting.splice(0)) resume();
  }

  /**
   * Sends SIGTERM to the process group, then SIGKILL after a grace period. With 'interrupted', as when this
   * machine is revoked or cut off, there is no grace.
   */
  stop(reason: Exit['reason']): void {
    this.ending ??= reason;
    this.acknowledge(0);
    this.signalGroup(reason === 'interrupted' ? 'SIGKILL' : 'SIGTERM');
    setTimeout(() => this.signalGroup('SIGKILL'), TERM_GRACE_MS).unref();
  }

  private async pump(pipe: Readable | null, mask: Mask, send: (data: string) => void): Promise<void> {
    const pass = (data: string) => {
      // Back-pressure is off while the harness is being stopped, so output beyond twice the window is
      // dropped.
      if (!data || (this.ending && this.unacknowledged > 2 * LIMITS.sessionWindowBytes)) return;
      this.unacknowledged += Buffer.byteLength(data);
      send(data);
    };
    try {
      for await (const chunk of pipe?.setEncoding('utf8') ?? []) {
        this.chunks++;
        pass(mask.push(chunk));
        while (this.unacknowledged >= LIMITS.sessionWindowBytes && !this.ending)
          await new Promise<void>((resume) => this.waiting.push(resume));
      }
    } catch {
      // `finish` has closed a pipe that something outside the group was holding open.
    }
    pass(mask.end());
  }

  private async finish(pumps: Promise<void>[], timeout: NodeJS.Timeout): Promise<Exit> {
    const exit = await new Promise<Exit>((resolve) => {
      this.child.once('error', (error) =>
        resolve({ code: null, reason: 'refused', message: `The harness did not start: ${error.message}` }),
      );
      this.child.once('exit', (code, signal) =>
        resolve({ code: signal ? 128 + constants.signals[signal] : code, signal, reason: 'exited' }),
      );
    });
    this.signalGroup('SIGKILL');
    this.gone = true;
    let seen = -1;
    const lingering = setInterval(() => {
      if (this.ending || (this.waiting.length === 0 && seen === this.chunks))
        for (const pipe of this.child.stdio) pipe?.destroy();
      seen = this.waiting.length === 0 ? this.chunks : -1;
    }, PIPE_GRACE_MS);
    await Promise.all(pumps);
    clearInterval(lingering);
    clearTimeout(timeout);
    this.child.stdio[3]?.destroy();
    return { ...exit, reason: this.ending ?? exit.reason };
  }

  private signalGroup(signal: NodeJS.Signals): void {
    try {
      // Once the process group is gone, its id may be reused by an unrelated one.
      if (this.child.pid && !this.gone) process.kill(-this.child.pid, signal);
    } catch {}
  }
}
