// Clawdia's side of launcher.sh: the script with which that shell becomes the command.

import { spawnSync } from 'node:child_process';
import { closeSync, openSync, readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { PRIVATE_VARIABLES } from '../../platform/private-variables';
import { hasProc, isRunning } from '../../platform/process-table';
import { canSet, quoted } from '../shell-variables';
import { envProgram, type Launch, restoreBlocking, wordsForEnv } from './launch';

/** Every shell sets these, and they hold no secret, so they can be put back through an argument list. */
const SET_BY_SHELLS = ['PWD', 'OLDPWD', 'SHLVL', '_'];
const LAUNCHER_VARIABLES = ['CLAWDIA_LAUNCHER_PID', 'CLAWDIA_LAUNCHER'];
const LOOK_MS = 50;
const PATIENT_LOOKS = 20;

/** Names and values here have one character for each byte, since the user's own need not be UTF-8. */
type Bytes = Map<string, string>;

const bytesOf = (text: string) => Buffer.from(text).toString('latin1');
const textOf = (bytes: string) => Buffer.from(bytes, 'latin1').toString();

export class Launcher {
  private constructor(private readonly pid: number) {}

  /** Undefined where Node was started directly. */
  static find(): Launcher | undefined {
    const { CLAWDIA_LAUNCHER_PID: pid, CLAWDIA_DROPPED: dropped } = process.env;
    if (dropped) Object.assign(process.env, JSON.parse(dropped));
    delete process.env.CLAWDIA_DROPPED;
    return pid ? new Launcher(Number(pid)) : undefined;
  }

  /** Has the shell become Clawdia, which then starts the command itself. */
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

  /** The environment that the shell was given. It has since dropped names such as `a.b`, and set some of its own. */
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

  /** Undefined where it would need `env -S`, and this system's `env` lacks that. */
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
    // What the shell cannot set goes in a variable of ours, which `env -S` expands inside its own process.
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

  /** In braces, so that a script which is cut short runs no line. */
  private answer(lines: string[]): Promise<void> {
    const script = Buffer.from(`#clawdia-script\n{\n${lines.join('\n')}\n}\n`, 'latin1');
    return new Promise((written) => process.stdout.write(script, () => written()));
  }

  /** A lock or a pipe that the command closes must not stay open here. Only /proc says which are the caller's. */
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

  /** Stays beside the command, and not above it, until it has ended. */
  private async stay(script: string[], release: () => void): Promise<void> {
    // What is sent to the whole group is meant for the command.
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
      // The caller may have that signal ignored or blocked.
      if (looks === PATIENT_LOOKS && process.ppid === waiter) process.kill(waiter, 'SIGKILL');
      await sleep(LOOK_MS);
    }
    release();
    process.emit('exit', 0);
    // An ordinary exit would put back the terminal's modes, under whatever is using it by now.
    process.kill(process.pid, 'SIGKILL');
  }
}
