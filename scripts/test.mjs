// `npm test`: installs what the tests need, builds, and runs them. Other arguments go to Vitest.
import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { build, install, root, say, VITEST } from './setup.mjs';
import {
  fillNpmCache,
  isolated,
  peers,
  prepareTools,
  providerClients,
  releases,
  requireFromCondaForge,
} from './test-tools.mjs';

/** What each suite needs beyond the system's packages. `--interop` or `--providers` chooses one. */
const SUITES = {
  tests: releases,
  providers: providerClients,
  interop: () => ({ ...peers(), ...providerClients() }),
};
const suite = Object.keys(SUITES).find((name) => process.argv.includes(`--${name}`)) ?? 'tests';
const nodeFlag = process.argv.find((arg) => arg.startsWith('--node='));
const rest = process.argv.slice(2).filter((arg) => arg !== `--${suite}` && arg !== nodeFlag);

/** With `--node=26`, that Node runs the built CLI, both by its path and as the `node` that the launcher finds. */
function chosenNode(PATH) {
  if (!nodeFlag) return {};
  const node = requireFromCondaForge(nodeFlag.replace('--node', 'nodejs'), 'node');
  return { CLAWDIA_TEST_CLI_NODE: node, PATH: `${dirname(node)}:${PATH}` };
}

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

const [program, ...args] = isolated([process.execPath, ...VITEST, ...rest], missing);
// The tests' many fresh machines share their compiled code.
const codeCache = mkdtempSync(join(tmpdir(), 'clawdia-code-'));
const { status } = spawnSync(program, args, {
  cwd: root,
  stdio: 'inherit',
  env: {
    ...env,
    ...SUITES[suite](),
    ...chosenNode(env.PATH),
    CLAWDIA_TEST_CODE_CACHE: codeCache,
    CLAWDIA_TEST_SUITE: suite,
  },
});
rmSync(codeCache, { recursive: true });
if (lacks) say(`These kinds of test were skipped:\n${lacks}`);
process.exitCode = status ?? 1;
