import { expect, test } from 'vitest';
import { faultsIn } from '../../scripts/layers.mjs';

test.each([
  ['main/storage/a.ts', '../vault/log', 'one way'],
  ['main/storage/deep/er/a.ts', '../../../cli/deep/b', 'one way'],
  ['main/vault/a.ts', './reader/reader', 'one way'],
  ['main/vault/reader/a.ts', '../owner/change', 'one way'],
  ['main/vault/owner/a.ts', '../server/store', 'one way'],
  ['main/cli/a.ts', 'electron', 'Electron'],
  ['renderer/a.tsx', 'electron', 'Electron'],
  ['main/protocol/methods/a.ts', 'node:fs/promises', 'shared with the renderer'],
  ['main/vault/server/a.ts', 'node:http', 'no socket'],
  ['main/fleet/a.ts', 'hono/cookie', 'no socket'],
  ['main/agent/a.ts', '../vault/server/store', 'never the gateway'],
  ['renderer/a.tsx', '../main/storage/files', 'browser'],
  ['renderer/a.tsx', 'node:fs', 'browser'],
  ['main/unlisted/a.ts', 'zod', 'not in the list'],
])('%s may not import %s', (file, specifier, why) => {
  expect(faultsIn(file, `import '${specifier}';`)).toEqual([expect.stringContaining(why)]);
});

test.each([
  ['main/vault/server/a.ts', '../owner/change'],
  ['main/client/a.ts', './gateway/b'],
  ['main/protocol/a.ts', './vault'],
  ['main/desktop/ui/a.ts', 'electron'],
  ['renderer/a.tsx', '../main/platform/clock'],
])('%s may import %s', (file, specifier) => {
  expect(faultsIn(file, `import '${specifier}';`)).toEqual([]);
});

test.each([
  `import type { A } from '../cli/b';`,
  `export * from '../cli/b';`,
  `export type { A } from '../cli/b';`,
  `const later = () => import('../cli/b');`,
  `type A = import('../cli/b').A;`,
  `require('../cli/b');`,
])('an import is seen in %s', (line) => {
  expect(faultsIn('main/agent/a.ts', `\n${line}`)).toEqual([expect.stringContaining('a.ts:2 imports')]);
});
