// The entry of dist/install.cjs, which holds the CLI's files. It puts them under this user's home and, where
// CLAWDIA_INVITE is set, goes on to join. It is run from memory, once its hash has been checked.
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import {
  existsSync,
  lstatSync,
  mkdirSync,
  readdirSync,
  readlinkSync,
  renameSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { homedir } from 'node:os';
import { dirname, join } from 'node:path';

/**
 * `b` is this script's own bytes, defined by the one-liner that evaluates it. `FILES`, the CLI's files, is
 * supplied by the build.
 */
declare const b: Buffer;
declare const FILES: [path: string, mode: number, base64: string][];

const home = join(homedir(), '.local', 'share', 'clawdia');
const command = join(homedir(), '.local', 'bin', 'clawdia');
const cli = join(home, 'current', 'dist', 'cli', 'clawdia.mjs');

function linkTarget(path: string): string | undefined {
  return lstatSync(path, { throwIfNoEntry: false })?.isSymbolicLink() ? readlinkSync(path) : undefined;
}

function link(target: string, path: string): void {
  mkdirSync(dirname(path), { recursive: true });
  rmSync(`${path}.new`, { force: true });
  symlinkSync(target, `${path}.new`);
  renameSync(`${path}.new`, path);
}

/**
 * Installs this version atomically: its files are written to a staging folder, which is renamed when
 * complete, and then the `current` symlink is swapped.
 */
function unpack(): void {
  const version = createHash('sha256').update(b).digest('hex').slice(0, 16);
  const [folder, staging] = [join(home, version), join(home, `${version}.${process.pid}`)];
  try {
    for (const [path, mode, content] of existsSync(folder)
      ? []
      : [...FILES, ['dist/install.cjs', 0o644, b.toString('base64')] as const]) {
      mkdirSync(dirname(join(staging, path)), { recursive: true, mode: 0o755 });
      writeFileSync(join(staging, path), Buffer.from(content, 'base64'), { mode });
    }
    if (!existsSync(folder)) {
      spawnSync('sync');
      renameSync(staging, folder);
    }
  } finally {
    rmSync(staging, { recursive: true, force: true });
  }
  // The previous version is kept, because a process that still runs it may load more of its files.
  const before = linkTarget(join(home, 'current'));
  if (before === version) return;
  link(version, join(home, 'current'));
  for (const name of readdirSync(home))
    if (/^[0-9a-f]{16}/.test(name) && name !== version && name !== before)
      rmSync(join(home, name), { recursive: true, force: true });
}

function install(): number {
  const isFree = !lstatSync(command, { throwIfNoEntry: false }) || linkTarget(command) === cli;
  unpack();
  if (isFree) link(cli, command);
  else
    console.error(`clawdia: warning: ${command} is another copy or program, and stays. This one is ${cli}.`);
  if (process.env.CLAWDIA_INVITE)
    return spawnSync(process.execPath, [cli, 'setup', 'join'], { stdio: ['ignore', 1, 2] }).status ?? 1;
  console.log(JSON.stringify({ node: process.execPath, cli, command: isFree ? command : cli }));
  return 0;
}

try {
  process.exitCode = install();
} catch (error) {
  console.error(
    `clawdia: It could not be installed in ${home}: ${(error as Error).message}\n  No invite was used.`,
  );
  process.exitCode = 1;
}
