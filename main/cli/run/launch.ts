// What holds for a command, in whichever way it is started.

import { accessSync, constants, existsSync, readFileSync, statSync } from 'node:fs';
import type { Environment } from '../../platform/paths';
import { ClawdiaError, systemCode } from '../../protocol/errors';
import { label } from '../../protocol/text';
import { ExitError } from '../command';

export interface Launch {
  words: string[];
  /** What is added to the environment. */
  variables: Record<string, string>;
  /** Set where Clawdia must stay for as long as the command runs. It lets go of what it held. */
  release?: () => void;
}

/** `env` looks the command up and starts it, so that both happen as they would without Clawdia. */
export function envProgram(): string {
  return existsSync('/usr/bin/env') ? '/usr/bin/env' : 'env';
}

/** `env` would take a program with "=" in its path for a variable. `nice` starts it unchanged. */
export function wordsForEnv([program = '']: string[]): string[] {
  return program.includes('=') ? ['nice', '-n', '0', '--'] : [];
}

export function cannotRun(program: string, missing: boolean): ClawdiaError {
  const message = `${program ? label(program) : '""'}: ${missing ? 'command not found' : 'cannot be run'}.`;
  const error = new ExitError('NOT_FOUND', message, 'Check its name, PATH and permissions.');
  error.exitCode = missing ? 127 : 126;
  return error;
}

/** Throws what `execvp` would find wrong, while Clawdia is still there to say it. */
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

/** What the kernel takes as arguments and environment together: on Linux a quarter of the stack, within bounds. */
function startLimit(): number {
  if (!existsSync('/proc/self/limits')) return 1024 * KiB;
  const stack = Number(
    /^Max stack size +(\d+)/m.exec(readFileSync('/proc/self/limits', 'utf8'))?.[1] ?? Infinity,
  );
  return Math.max(128 * KiB, Math.min(stack / 4, 6144 * KiB));
}

export function checkSize(words: string[], env: Environment): void {
  const texts = [...words, ...Object.entries(env).map(([name, value]) => `${name}=${value}`)];
  // Each text has a terminator and a pointer, and the path of the program goes with them.
  const size = texts.reduce((sum, text) => sum + Buffer.byteLength(text) + 9, 4 * KiB);
  if (size > 128 * KiB && size > startLimit())
    throw new ClawdiaError(
      'TOO_LARGE',
      `The command’s environment would be ${Math.ceil(size / KiB)} KiB, which is more than this system starts a program with.`,
      'Choose secrets with --only.',
    );
}

/** Node makes a pipe non-blocking as it starts to use it, and the command shares these. */
export function restoreBlocking(): void {
  for (const stream of [process.stdout, process.stderr])
    (stream as { _handle?: { setBlocking?(on: boolean): void } })._handle?.setBlocking?.(true);
}
