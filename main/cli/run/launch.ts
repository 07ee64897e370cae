// Types and checks shared by both ways of starting a command: launcher.ts and direct.ts.

import { accessSync, constants, existsSync, readFileSync, statSync } from 'node:fs';
import type { Environment } from '../../platform/paths';
import { ClawdiaError, systemCode } from '../../protocol/errors';
import { label } from '../../protocol/text/text';
import { ExitError } from '../terminal/command';

export interface Launch {
  words: string[];
  /** What is added to the environment. */
  variables: Record<string, string>;
  /**
   * Frees the secret files and the broker's listener. When it is set, Clawdia must keep running for as long
   * as the command does.
   */
  release?: () => void;
}

/** `env` looks the command up and starts it, so that both happen as they would without Clawdia. */
export function envProgram(): string {
  return existsSync('/usr/bin/env') ? '/usr/bin/env' : 'env';
}

/**
 * The words to put between `env` and the command. `env` would take a program with "=" in its path for an
 * assignment, so `nice -n 0` starts such a program instead.
 */
export function wordsForEnv([program = '']: string[]): string[] {
  return program.includes('=') ? ['nice', '-n', '0', '--'] : [];
}

export function cannotRun(program: string, missing: boolean): ClawdiaError {
  const message = `${program ? label(program) : '""'}: ${missing ? 'command not found' : 'cannot be run'}.`;
  const error = new ExitError('NOT_FOUND', message, 'Check its name, PATH and permissions.');
  error.exitCode = missing ? 127 : 126;
  return error;
}

/**
 * Throws if `execvp` would fail to find or run the program. It is checked beforehand because after the exec
 * Clawdia cannot report it.
 */
export function checkProgram(program: string, { PATH = '/usr/bin:/bin' }: Environment): void {
  // Node has replaced bytes that are not UTF-8, so this is not the name that will be looked up.
  if ((program + PATH).includes('\ufffd')) return;
  const paths = program.includes('/')
    ? [program]
    : PATH.split(':').map((folder) => `${folder || '.'}/${program}`);
  let missing = true;
  for (const path of program ? paths : []) {
    try {
      if (statSync(path, { throwIfNoEntry: false }) === undefined) continue;
      missing = false;
      accessSync(path, constants.X_OK);
      if (statSync(path).isFile()) return;
    } catch (error) {
      if (systemCode(error) === 'EACCES' || program.includes('/')) missing = false;
    }
  }
  throw cannotRun(program, missing);
}

const KiB = 1024;

/**
 * The kernel's limit on arguments plus environment (ARG_MAX). On Linux it is a quarter of the stack size
 * limit, within bounds.
 */
function startLimit(): number {
  if (!existsSync('/proc/self/limits')) return 1024 * KiB;
  const stack = Number(
    /^Max stack size +(\d+)/m.exec(readFileSync('/proc/self/limits', 'utf8'))?.[1] ?? Infinity,
  );
  return Math.max(128 * KiB, Math.min(stack / 4, 6144 * KiB));
}

export function checkSize(words: string[], env: Environment): void {
  const texts = [...words, ...Object.entries(env).map(([name, value]) => `${name}=${value}`)];
  // Each string also costs a NUL and an 8-byte pointer, and 4 KiB is allowed for the program's path.
  const size = texts.reduce((sum, text) => sum + Buffer.byteLength(text) + 9, 4 * KiB);
  if (size > 128 * KiB && size > startLimit())
    throw new ClawdiaError(
      'TOO_LARGE',
      `The command’s environment would be ${Math.ceil(size / KiB)} KiB, which is more than this system starts a program with.`,
      'Choose secrets with --only.',
    );
}

/**
 * Puts standard output and error back in blocking mode. Node makes a pipe non-blocking when it first uses it,
 * and the command would inherit that.
 */
export function restoreBlocking(): void {
  for (const stream of [process.stdout, process.stderr])
    (stream as { _handle?: { setBlocking?(on: boolean): void } })._handle?.setBlocking?.(true);
}
