// Clawdia's side of launcher.sh. That shell starts Clawdia and evaluates the script that it prints, which
// sets the variables and execs the command.

import { spawnSync } from 'node:child_process';
import { closeSync, openSync, readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { PRIVATE_VARIABLES } from '../../platform/process/private-variables';
import { hasProc, isRunning } from '../../platform/process/process-table';
import { envProgram, type Launch, restoreBlocking, wordsForEnv } from './launch';
import { canSet, quoted } from './shell-variables';

/**
 * Variables that every shell sets itself. They hold no secret, so their original values can be restored
 * through `env`'s arguments.
 */
const SET_BY_SHELLS = ['PWD', 'OLDPWD', 'SHLVL', '_'];
const LAUNCHER_VARIABLES = ['CLAWDIA_LAUNCHER_PID', 'CLAWDIA_LAUNCHER'];
const LOOK_MS = 50;
const PATIENT_LOOKS = 20;

/**
 * An environment as Latin-1 strings, one character for each byte, since the user's variables need not be
 * valid UTF-8.
 */
type Bytes = Map<string, string>;

const bytesOf = (text: string) => Buffer.from(text).toString('latin1');
const textOf = (bytes: string) => Buffer.from(bytes, 'latin1').toString();

/** The launcher.sh shell that started this process, and that is waiting for a script to evaluate. */
export class Launcher {
  private constructor(private readonly pid: number) {}

  /**
   * Returns the waiting shell, or undefined if there is none. It also restores any variables that
   * `standAside` carried over.
   */
  static find(): Launcher | undefined {
    const { CLAWDIA_LAUNCHER_PID: pid, CLAWDIA_DROPPED: dropped } = process.env;
    if (dropped) Object.assign(process.env, JSON.parse(dropped));
    delete process.env.CLAWDIA_DROPPED;
    return pid ? new Launcher(Number(pid)) : undefined;
  }

  /** Has the shell exec a new Clawdia, which then starts the command without the launcher. */
  standAside(): Promise<void> {
    const original = [...this.original()].map(([name, value]) => [textOf(name), textOf(value)] as const);
    const dropped = original.filter(([name, value]) => process.env[name] !== value);
    const carried = quoted(bytesOf(JSON.stringify(Object.fromEntries(dropped))));
    return this.answer([`export CLAWDIA_DROPPED=${carried}`, 'clawdia_program "$@"']);
  }

  async start(launch: Launch, argumentCount: number): Promise<void> {
    const script = this.script(launch, argumentCount);
    if (!script) {
      launch.release?.();
      return this.standAside();
    }
    if (launch.release) return this.stay(script, launch.release);
    return this.answer(script);
  }

  /**
   * The environment that the shell was started with. The shell has since dropped names such as `a.b`, and set
   * some variables of its own.
   */
  private original(): Bytes {
    let lines: string[];
    try {
      lines = readFileSync(`/proc/${this.pid}/environ`, 'latin1').split('\0');
    } catch {
      lines = Object.entries(process.env)
        .filter(([name]) => !LAUNCHER_VARIABLES.includes(name))
        .map(([name, value]) => bytesOf(`${name}=${value}`));
    }
    const pairs = lines.filter((line) => line.indexOf('=') > 0).map((line) => line.split(/=(.*)/s, 2));
    return new Map(pairs as [string, string][]);
  }

  /**
   * The script that sets the environment and execs the command. Undefined if that needs `env -S`, and this
   * system's `env` lacks it.
   */
  private script({ words, variables }: Launch, argumentCount: number): string[] | undefined {
    const original = this.original();
    for (const name of PRIVATE_VARIABLES) original.delete(name);
    const changes: Bytes = new Map(
      [...original].filter(
        ([name, value]) =>
          !SET_BY_SHELLS.includes(name) &&
          (!canSet('bash', name) || process.env[textOf(name)] !== textOf(value)),
      ),
    );
    for (const [name, value] of Object.entries(variables)) changes.set(name, bytesOf(value));
    const unset = new Set([...SET_BY_SHELLS, ...Object.keys(process.env).map(bytesOf)]);
    for (const name of [...original.keys(), ...changes.keys()]) unset.delete(name);

    const lines = [`shift ${argumentCount - words.length}`];
    // A variable that the shell cannot set travels as NAME=value in a carrier variable. `env -S` expands that
    // inside its own process, so the value is in no argument list.
    const carriers: string[] = [];
    for (const [name, value] of changes) {
      const carrier = canSet('bash', name) ? undefined : `CLAWDIA_CARRIED_${carriers.length}`;
      lines.push(`export ${carrier ?? name}=${quoted(carrier ? `${name}=${value}` : value)}`);
      if (carrier) carriers.push(carrier);
    }
    if (carriers.length > 0 && spawnSync(envProgram(), ['-S', '-i --']).status !== 0) return undefined;
    const split = [...carriers.map((name) => `-u ${name}`), '--', ...carriers.map((name) => `\${${name}}`)];
    const command = [
      envProgram(),
      ...[...unset].flatMap((name) => ['-u', name]),
      ...(carriers.length > 0 ? ['-S', split.join(' ')] : ['--']),
      ...SET_BY_SHELLS.filter((name) => original.has(name) && !changes.has(name)).map(
        (name) => `${name}=${original.get(name)}`,
      ),
      ...wordsForEnv(words),
    ];
    return [...lines, `exec ${command.map(quoted).join(' ')} "$@"`];
  }

  /**
   * Sends the script to the shell. It is wrapped in braces, so that a truncated script is a syntax error and
   * runs nothing.
   */
  private answer(lines: string[]): Promise<void> {
    const script = Buffer.from(`#clawdia-script\n{\n${lines.join('\n')}\n}\n`, 'latin1');
    return new Promise((written) => process.stdout.write(script, () => written()));
  }

  /**
   * Closes the descriptors inherited from the shell, so that a lock or a pipe that the command closes is not
   * held open here. They can be identified only where there is /proc.
   */
  private closeInherited(): void {
    for (const descriptor of hasProc() ? readdirSync('/proc/self/fd').map(Number) : []) {
      try {
        const [ours, theirs] = ['self', this.pid].map((pid) => readlinkSync(`/proc/${pid}/fd/${descriptor}`));
        if (descriptor > 2 && ours === theirs) closeSync(descriptor);
      } catch {
        // The shell has no such descriptor.
      }
    }
  }

  /**
   * Sends the script, then stays alive until the command ends, and calls `release`. This process is not the
   * command's parent, so it polls.
   */
  private async stay(script: string[], release: () => void): Promise<void> {
    // Signals sent to the whole process group are meant for the command, so they are ignored here.
    for (const signal of ['SIGHUP', 'SIGINT', 'SIGQUIT', 'SIGTERM', 'SIGUSR1', 'SIGUSR2', 'SIGALRM'])
      process.on(signal, () => {});
    restoreBlocking();
    this.closeInherited();
    await this.answer(script);
    for (const descriptor of [0, 1]) {
      closeSync(descriptor);
      openSync('/dev/null', 'r+');
    }
    const waiter = process.ppid;
    if (isRunning(this.pid)) process.kill(waiter, 'SIGVTALRM');
    for (let looks = 0; isRunning(this.pid); looks++) {
      // The waiting subshell is killed if SIGVTALRM has not ended it, since the caller may have that signal
      // ignored or blocked.
      if (looks === PATIENT_LOOKS && process.ppid === waiter) process.kill(waiter, 'SIGKILL');
      await sleep(LOOK_MS);
    }
    release();
    process.emit('exit', 0);
    // On an ordinary exit Node would restore the terminal's modes, and disturb whatever program is using the
    // terminal by then.
    process.kill(process.pid, 'SIGKILL');
  }
}
