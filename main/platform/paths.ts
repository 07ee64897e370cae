import { chmodSync, existsSync, lstatSync, mkdirSync, realpathSync, statSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { ClawdiaError, messageOf } from '../protocol/errors';
import { sha256Hex } from './keys/signing';

export type Environment = Record<string, string | undefined>;

export function stateDirectory(env: Environment): string {
  return resolve(expandHome(env.CLAWDIA_STATE_DIR || '~/.clawdia'));
}

/** Whether mDNS may be used, to advertise and to look. */
export function discovers(env: Environment): boolean {
  return env.CLAWDIA_DISCOVERY !== 'off';
}

export function expandHome(path: string): string {
  return path.replace(/^~(?=\/|$)/, () => homeDirectory());
}

/** Throws a clear error if the user has no home directory, as can happen in a container. */
function homeDirectory(): string {
  try {
    return homedir();
  } catch {
    throw new ClawdiaError(
      'STORAGE_FAILED',
      'This user has no home directory.',
      'Set CLAWDIA_STATE_DIR or HOME.',
    );
  }
}

/** Makes the directory if need be, and makes sure that it is this user's alone. */
export function privateDirectory(path: string): void {
  try {
    mkdirSync(path, { recursive: true, mode: 0o700 });
    const { uid, mode } = lstatSync(realpathSync(path));
    if (uid !== process.getuid?.()) throw new Error('it belongs to another user');
    if (mode & 0o077) chmodSync(path, 0o700);
  } catch (error) {
    const hint = 'Make it writable for this user, or set CLAWDIA_STATE_DIR to another place.';
    throw new ClawdiaError('STORAGE_FAILED', `Cannot use ${path}: ${messageOf(error)}`, hint);
  }
}

/** True for a directory that exists, and in which only this user can write. */
export function isOwnDirectory(path: string): boolean {
  const found = statSync(path, { throwIfNoEntry: false });
  return found !== undefined && found.uid === process.getuid?.() && (found.mode & 0o022) === 0;
}

/** A short hash that names a state directory, and is the same through any symlink to it. */
export function stateTag(stateDir: string): string {
  return sha256Hex(existsSync(stateDir) ? realpathSync(stateDir) : stateDir).slice(0, 12);
}

const LONGEST_SOCKET_PATH = 100;

export function ownerSocketPath(stateDir: string): string {
  return socketPath(stateDir, 'gateway');
}

/**
 * The path of a Unix socket in the state directory. The kernel limits its length, so a deep state directory
 * gets its sockets in a private folder in /tmp.
 */
export function socketPath(stateDir: string, name: string): string {
  const usual = join(existsSync(stateDir) ? realpathSync(stateDir) : stateDir, `${name}.sock`);
  if (Buffer.byteLength(usual) <= LONGEST_SOCKET_PATH) return usual;
  const folder = `/tmp/clawdia-${process.getuid?.()}`;
  privateDirectory(folder);
  if (lstatSync(folder).isSymbolicLink()) {
    throw new ClawdiaError(
      'STORAGE_FAILED',
      `${folder} is a link.`,
      'Remove it, or use a shorter CLAWDIA_STATE_DIR.',
    );
  }
  return join(folder, `${stateTag(stateDir)}${name === 'gateway' ? '' : `-${name}`}.sock`);
}

/** A file that ships with Clawdia, by its path from the package's root. */
export function shippedFile(...parts: string[]): string {
  let root = __dirname;
  while (!existsSync(join(root, 'package.json')) && root !== dirname(root)) root = dirname(root);
  return join(root, ...parts);
}
