// `npm run test:fast`: the tests that need no build and no other program. Arguments go to Vitest.
import { spawnSync } from 'node:child_process';
import { install, root, VITEST } from './setup.mjs';

install();
const { status } = spawnSync(process.execPath, [...VITEST, ...process.argv.slice(2)], {
  cwd: root,
  stdio: 'inherit',
  env: { ...process.env, CLAWDIA_TEST_SUITE: 'fast' },
});
process.exitCode = status ?? 1;
