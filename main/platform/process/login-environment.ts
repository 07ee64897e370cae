// A program that the Finder, a desktop or a service manager starts has not been through the user's shell. So
// it lacks the PATH on which `claude` or `codex` is found, and perhaps the address of the SSH agent.
import { spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { existsSync } from 'node:fs';
import { homedir, userInfo } from 'node:os';
import { delimiter, isAbsolute, join } from 'node:path';
import { TIMES } from '../../protocol/limits';
import type { Environment } from '../paths';
import { inheritable } from './private-variables';

const USUAL_AT_HOME = [
  '.local/bin',
  '.claude/local',
  '.npm-global/bin',
  '.volta/bin',
  '.bun/bin',
  '.cargo/bin',
  'bin',
];
const USUAL = ['/opt/homebrew/bin', '/usr/local/bin', '/home/linuxbrew/.linuxbrew/bin'];
const SYSTEMS_OWN = /^(\/usr(\/local)?)?\/(s?bin|games)$|^\/snap\/bin$/;

/** Asks the login shell for PATH and SSH_AUTH_SOCK. Resolves to [] if it fails or times out. */
function askShell(env: Environment, timeoutMs: number): Promise<string[]> {
  const mark = randomUUID();
  const script = `echo ${mark}; /usr/bin/printenv PATH; echo ${mark}; /usr/bin/printenv SSH_AUTH_SOCK; echo ${mark}`;
  // `detached` puts the interactive shell in its own session, so that it cannot take over the terminal.
  const shell = spawn(env.SHELL || userInfo().shell || '/bin/sh', ['-i', '-l', '-c', script], {
    env: inheritable(env),
    stdio: ['ignore', 'pipe', 'ignore'],
    detached: true,
  });
  let output = '';
  return new Promise<string[]>((resolve) => {
    const timer = setTimeout(() => {
      shell.kill('SIGKILL');
      resolve([]);
    }, timeoutMs);
    const finish = (found: string[]) => {
      clearTimeout(timer);
      resolve(found);
    };
    shell.on('error', () => finish([])).on('close', () => finish([]));
    // Output is parsed by its markers as it arrives, because a start-up file may print other text, or start a
    // program that keeps this pipe open.
    shell.stdout.setEncoding('utf8').on('data', (text) => {
      output = (output + text).slice(-1e6);
      const parts = output.split(mark);
      if (parts.length > 3) finish(parts.slice(-3, -1).map((part) => part.trim()));
    });
  }).finally(() => shell.stdout.destroy());
}

/**
 * Adds the login shell's PATH and the usual folders to `env`, and takes that shell's SSH agent. It never
 * fails.
 */
export async function adoptLoginEnvironment(
  env: Environment,
  timeoutMs: number = TIMES.loginShell,
): Promise<void> {
  try {
    const [path = '', agent] = await askShell(env, timeoutMs);
    const [own, shells] = [env.PATH ?? '', path].map((text) =>
      text.split(delimiter).filter((folder) => isAbsolute(folder)),
    );
    const usual = [...USUAL_AT_HOME.map((folder) => join(env.HOME ?? homedir(), folder)), ...USUAL].filter(
      (folder) => existsSync(folder),
    );
    // The shell's PATH comes first only if ours is the system default. A customised PATH keeps its order.
    const isBare = own?.every((folder) => SYSTEMS_OWN.test(folder));
    env.PATH = [...new Set([isBare ? shells : own, own, shells, usual].flat())].join(delimiter);
    if (agent && existsSync(agent)) env.SSH_AUTH_SOCK = agent;
  } catch {
    // This user has no account or no home, as in some containers.
  }
}
