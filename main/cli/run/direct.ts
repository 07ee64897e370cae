// Starts the command when launcher.sh is not in use: by replacing this process (`execve`) if Node can, and
// otherwise as a child.

import { type ChildProcess, spawn } from 'node:child_process';
import { closeSync, openSync } from 'node:fs';
import { constants } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { isatty } from 'node:tty';
import { inheritable } from '../../platform/process/private-variables';
import { isRunning, processTable, startedWith, withDescendants } from '../../platform/process/process-table';
import { systemCode } from '../../protocol/errors';
import { cannotRun, envProgram, type Launch, restoreBlocking, wordsForEnv } from './launch';

const FORWARDED = ['SIGTERM', 'SIGHUP', 'SIGINT', 'SIGQUIT', 'SIGUSR1', 'SIGUSR2', 'SIGALRM'] as const;
/** The `Witness` starts after this delay, so that a very short command does not pay for the extra process. */
const WITNESS_AFTER_MS = 20;

/**
 * Under `--watch`, this variable gets a unique value at each start. Descendants inherit it, so that they can
 * all be found and stopped.
 */
export const START_MARK = 'CLAWDIA_WATCHED';

export interface Ending {
  code: number | null;
  signal: NodeJS.Signals | null;
}

/**
 * Node resets an ignored SIGHUP at start-up, so `nohup` is inferred from other signs: the shell's `$_` names
 * it, or there is a controlling terminal but no standard stream is connected to one.
 */
export function isUnderNohup(): boolean {
  if (/(^|\/)nohup$/.test(process.env._ ?? '')) return true;
  if ([0, 1, 2].some((descriptor) => isatty(descriptor))) return false;
  try {
    closeSync(openSync('/dev/tty', 'r'));
    return true;
  } catch {
    return false;
  }
}

function commandLine({ words, variables }: Launch, nohup: boolean) {
  const env = { ...inheritable(process.env), ...variables };
  delete env.CLAWDIA_LAUNCHER;
  return { args: ['--', ...(nohup ? ['nohup', '--'] : wordsForEnv(words)), ...words], env };
}

/** Replaces this process with the command (`execve`). Returns only if this Node cannot do that. */
export function replaceProcess(launch: Launch, nohup: boolean): void {
  if (!process.execve || process.versions.electron || !envProgram().startsWith('/')) return;
  // Node ignores these two signals, and the command would inherit that. A signal with a handler is reset to
  // its default by exec.
  for (const signal of ['SIGPIPE', 'SIGXFSZ']) process.on(signal, () => {});
  const { args, env } = commandLine(launch, nohup);
  restoreBlocking();
  process.emit('exit', 0);
  process.execve(envProgram(), ['env', ...args], env);
}

/**
 * An idle `cat` in this process group, which reveals whether a signal went to the whole group; Node is not
 * told who sent one. A signal to the group, such as Ctrl-C, kills the witness and has already reached the
 * command. A signal to Clawdia alone does neither.
 */
class Witness {
  private readonly cat = spawn('/bin/sh', ['-c', 'ulimit -c 0; exec cat'], {
    stdio: ['pipe', 'pipe', 'ignore'],
    env: { PATH: `${process.env.PATH}:/usr/bin:/bin` },
  });
  private readonly ended = new Promise<NodeJS.Signals | null>((resolve) =>
    this.cat.once('exit', (_, signal) => resolve(signal)).once('error', () => resolve(null)),
  );

  /** Whether the witness was killed by this signal. Asking ends it, so it can be asked only once. */
  async got(signal: NodeJS.Signals): Promise<boolean> {
    this.cat.stdin.on('error', () => {}).end();
    return (await this.ended) === signal;
  }
}

/** Runs the command as a child process, and forwards signals so that it gets each exactly once. */
export class Child {
  readonly ended: Promise<Ending>;
  /** Set once a signal has told the command to stop. */
  interrupted = false;
  private readonly process: ChildProcess;
  private readonly mark?: string;
  private witness?: Witness;

  constructor(launch: Launch, nohup: boolean) {
    this.mark = launch.variables[START_MARK];
    const listeners = FORWARDED.filter((signal) => !(nohup && signal === 'SIGHUP')).map((signal) => {
      const listener = () => void this.forward(signal);
      process.on(signal, listener);
      return () => process.off(signal, listener);
    });
    const { args, env } = commandLine(launch, nohup);
    this.process = spawn(envProgram(), args, { stdio: 'inherit', env });
    const timer = setTimeout(() => {
      this.witness ??= new Witness();
    }, WITNESS_AFTER_MS);
    const {
      words: [program = ''],
      release,
    } = launch;
    this.ended = new Promise<Ending>((resolve, reject) => {
      this.process.once('error', (error) => reject(cannotRun(program, systemCode(error) === 'ENOENT')));
      this.process.once('exit', (code, signal) => resolve({ code, signal }));
    }).finally(() => {
      clearTimeout(timer);
      for (const remove of listeners) remove();
      void this.witness?.got('SIGKILL');
      release?.();
    });
  }

  /** Ends the command and all that it has started, by force once the grace has run out. */
  async stop(graceMs: number): Promise<void> {
    const { pid, exitCode, signalCode } = this.process;
    const withMarked = async (known: number[]) =>
      withDescendants([...known, ...(this.mark ? await startedWith(`${START_MARK}=${this.mark}`) : [])]);
    let family = await withMarked(pid && exitCode === null && !signalCode ? [pid] : []);
    const send = (signal: NodeJS.Signals) => {
      for (const member of family)
        try {
          process.kill(member, signal);
        } catch {
          // It has ended meanwhile.
        }
    };
    send('SIGTERM');
    for (const end = performance.now() + graceMs; family.length > 0 && performance.now() < end; ) {
      await sleep(10);
      family = family.filter(isRunning);
    }
    family = await withMarked(family);
    send('SIGKILL');
    await this.ended;
  }

  private async forward(signal: NodeJS.Signals): Promise<void> {
    this.interrupted ||= signal === 'SIGINT' || signal === 'SIGTERM';
    const { witness } = this;
    this.witness = new Witness();
    if (!((await witness?.got(signal)) && (await this.sharesGroup()))) this.process.kill(signal);
  }

  /** Whether the command is still in this process group. A program such as `timeout` makes its own. */
  private async sharesGroup(): Promise<boolean> {
    const rows = (await processTable()).filter(({ pid }) => pid === process.pid || pid === this.process.pid);
    return rows[0]?.group === rows.at(-1)?.group;
  }
}

/** Ends this process the way the command ended: with its exit code, or by raising its signal. */
export function endAs({ code, signal }: Ending): void {
  process.exitCode = signal ? 128 + constants.signals[signal] : (code ?? 1);
  // These signals are not raised again, as they would start Node's debugger or dump a core file that holds
  // the secrets.
  if (!signal || /^SIG(USR1|QUIT|ILL|TRAP|ABRT|BUS|FPE|SEGV|SYS|XCPU|XFSZ)$/.test(signal)) return;
  if (signal !== 'SIGKILL') process.on(signal, () => {}).removeAllListeners(signal);
  process.kill(process.pid, signal);
}
