// `npm test`: installs what the tests need, builds, and runs them. Other arguments go to Vitest.
import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { build, install, root, say } from './setup.mjs';
import {
  fillNpmCache,
  isolated,
  node18,
  node24,
  peers,
  prepareTools,
  providerClients,
  releases,
} from './test-tools.mjs';

/** What each suite needs beyond the system's packages. `--interop` or `--providers` chooses one. */
const SUITES = {
  tests: () => ({ ...releases(), ...node18(), ...node24() }),
  providers: () => ({ ...node24(), ...providerClients() }),
  interop: () => ({ ...peers(), ...providerClients() }),
};
const suite = Object.keys(SUITES).find((name) => process.argv.includes(`--${name}`)) ?? 'tests';
const rest = process.argv.slice(2).filter((arg) => arg !== `--${suite}`);

install();
const { env, missing } = prepareTools();
const lacks = Object.entries(missing)
  .map(([kind, what]) => `  ${kind}: needs ${what}`)
  .join('\n');
if (lacks && process.env.CI && !process.env.CLAWDIA_TEST_ALLOW_SKIPS) {
  say(`A skip in CI is a failure, and these tests cannot run:\n${lacks}`);
  process.exit(1);
}
build();
if (suite === 'tests') fillNpmCache();

const vitest = [
  process.execPath,
  'node_modules/vitest/vitest.mjs',
  'run',
  '--config',
  'test/vitest.config.mjs',
  ...rest,
];
const [program, ...args] = isolated(vitest, missing);
// The tests' many fresh machines share their compiled code.
const codeCache = mkdtempSync(join(tmpdir(), 'clawdia-code-'));
const { status } = spawnSync(program, args, {
  cwd: root,
  stdio: 'inherit',
  env: {
    ...env,
    ...SUITES[suite](),
    CLAWDIA_TEST_CODE_CACHE: codeCache,
    CLAWDIA_TEST_SUITE: suite,
  },
});
rmSync(codeCache, { recursive: true });
if (lacks) say(`These kinds of test were skipped:\n${lacks}`);
process.exitCode = status ?? 1;
