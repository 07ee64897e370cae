import { execFile } from 'node:child_process';
import { accessSync, constants, statSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { systemCode } from '../../protocol/errors';
import type { Environment } from '../paths';

export interface Outcome {
  /** The exit code, or a word for why there is none. */
  code: number | 'missing' | 'failed';
  stdout: string;
  stderr: string;
}

/** Runs a short-lived program, with no shell, no input and a deadline. */
export function runProgram(
  program: string,
  args: string[],
  env: Environment = process.env,
  timeout = 5000,
): Promise<Outcome> {
  return new Promise((resolve) => {
    const child = execFile(
      program,
      args,
      { env, timeout, killSignal: 'SIGKILL' },
      (error, stdout, stderr) => {
        const failure = systemCode(error) === 'ENOENT' ? 'missing' : 'failed';
        resolve({
          code: error ? (typeof error.code === 'number' ? error.code : failure) : 0,
          stdout,
          stderr,
        });
      },
    );
    child.stdin?.end();
  });
}

export function findProgram(name: string, env: Environment): string | undefined {
  if (name.includes('/')) return undefined;
  const candidates = (env.PATH ?? '')
    .split(delimiter)
    .filter(Boolean)
    .map((folder) => join(folder, name));
  return candidates.find((path) => {
    try {
      accessSync(path, constants.X_OK);
      return statSync(path).isFile();
    } catch {
      return false;
    }
  });
}
