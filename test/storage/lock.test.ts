import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { buildSync } from 'esbuild';
import { expect, test } from 'vitest';
import { tryLock } from '../../main/storage/files/lock';
import { ROOT, scratch } from '../support/basics';
import { Running } from '../support/processes';

/** Starts other processes that have the lock's functions, and `path` as a lock. */
function contenders() {
  const folder = scratch();
  const [library, path] = [join(folder, 'lock.cjs'), join(folder, 'state', 'a.lock')];
  buildSync({
    entryPoints: [join(ROOT, 'main/storage/files/lock.ts')],
    bundle: true,
    platform: 'node',
    outfile: library,
  });
  const start = (code) =>
    new Running(
      [
        process.execPath,
        '-e',
        `const { tryLock, withLock } = require('${library}'), lock = '${path}'; ${code}`,
      ],
      { cwd: folder },
    );
  return { folder, path, start };
}

test('processes that contend for a lock never hold it together', async () => {
  const { folder, start } = contenders();
  writeFileSync(join(folder, 'count'), '0');
  const count = `(async () => { for (let i = 0; i < 25; i++) await withLock(lock, async () => {
    const seen = Number(fs.readFileSync('count', 'utf8'));
    await new Promise((later) => setTimeout(later, 1));
    fs.writeFileSync('count', String(seen + 1));
  }); })()`;
  await Promise.all([1, 2, 3, 4].map(() => start(count).exited));
  expect(readFileSync(join(folder, 'count'), 'utf8')).toBe('100');
});

test('a lock is free once its holder is killed, and in a copy of its folder', async () => {
  const { folder, path, start } = contenders();
  const holder = start("tryLock(lock); console.log('held'); setTimeout(() => {}, 60000)");
  await holder.says(/held/);
  expect(tryLock(path)).toBeUndefined();

  cpSync(join(folder, 'state'), join(folder, 'copy'), { recursive: true });
  expect(tryLock(join(folder, 'copy', 'a.lock'))).toBeTypeOf('function');
  await holder.stop('SIGKILL');
  expect(tryLock(path)).toBeTypeOf('function');
});
