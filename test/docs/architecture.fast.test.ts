import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';

const ROOT = join(import.meta.dirname, '../..');
const page = readFileSync(join(ROOT, 'docs/architecture.md'), 'utf8');

test('each file that an auditor is sent to is there, and opens with its contract', () => {
  const [table] = /^## What an auditor must read$.*?^## /ms.exec(page);
  const files = [...table.matchAll(/`((?!main\/)[\w/-]+(?:\.ts|\/))`/g)].flatMap(([, path]) =>
    path.endsWith('/') ? readdirSync(join(ROOT, 'main', path)).map((name) => path + name) : path,
  );
  expect(files.length).toBeGreaterThan(40);
  expect(files.filter((file) => !readFileSync(join(ROOT, 'main', file), 'utf8').startsWith('// '))).toEqual(
    [],
  );
});

test.each(['main', 'renderer'])('no folder in %s has more than 20 files', (top) => {
  const files = readdirSync(join(ROOT, top), { recursive: true, withFileTypes: true }).filter((one) =>
    one.isFile(),
  );
  const folders = files.map((file) => file.parentPath);
  expect(
    [...new Set(folders)].filter((folder) => folders.filter((one) => one === folder).length > 20),
  ).toEqual([]);
});
