// What every script needs first. It uses nothing but Node, since it runs before anything is installed.
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const root = join(dirname(fileURLToPath(import.meta.url)), '..');

export const VITEST = ['node_modules/vitest/vitest.mjs', 'run', '--config', 'test/vitest.config.mjs'];

export function say(text) {
  process.stderr.write(`${text}\n`);
}

/** Runs a program in the checkout, and ends this one if it fails. */
export function must(program, args, options = {}) {
  const { status, error } = spawnSync(program, args, { cwd: root, stdio: ['ignore', 2, 2], ...options });
  if (status === 0) return;
  say(`Failed: ${program} ${args.join(' ')}${error ? ` (${error.message})` : ''}`);
  process.exit(1);
}

/** Installs the locked dependencies, unless they are what is installed. None needs its install script. */
export function install() {
  const [major, minor] = process.versions.node.split('.').map(Number);
  if (major < 20 || (major === 20 && minor < 19)) {
    say(`Building Clawdia needs Node 20.19 or later, and this is ${process.version}.`);
    process.exit(1);
  }
  const stamp = join(root, 'node_modules', '.clawdia-lock');
  const lock = createHash('sha256')
    .update(readFileSync(join(root, 'package-lock.json')))
    .digest('hex');
  if (existsSync(stamp) && readFileSync(stamp, 'utf8') === lock) return;
  say('Installing dependencies…');
  must('npm', [
    'ci',
    '--ignore-scripts',
    '--include=dev',
    '--global=false',
    '--location=project',
    `--prefix=${root}`,
    '--no-audit',
    '--no-fund',
    '--loglevel=error',
  ]);
  writeFileSync(stamp, lock);
}

export function build() {
  must(process.execPath, ['scripts/build.mjs']);
}
