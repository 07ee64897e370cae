import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const FAST = 'test/**/*.fast.test.ts';
const SEED = 'test/support/seed.ts';

const TIERS = {
  fast: {
    include: [FAST],
    // Loading Clawdia afresh would take longer than most of these files run.
    isolate: false,
    setupFiles: [SEED, 'test/support/fast-tier.ts'],
    env: { CLAWDIA_TEST_FAST: '1', CLAWDIA_DISCOVERY: 'off' },
  },
  programs: { include: ['test/**/*.test.ts'], exclude: [FAST, 'test/interop/**'] },
  providers: { include: ['test/interop/brokered-clients.test.ts'] },
  interop: { include: ['test/interop/*.test.ts'], maxWorkers: 2, testTimeout: 180_000 },
  bench: { include: ['test/bench/*.bench.ts'], maxWorkers: 1, testTimeout: 3_600_000 },
};

const root = fileURLToPath(new URL('..', import.meta.url));
const project = (name) => ({
  root,
  test: {
    name,
    pool: 'forks',
    // Many tests wait on timers and sockets, so a third worker keeps two cores busy.
    maxWorkers: 3,
    testTimeout: 240_000,
    hookTimeout: 120_000,
    expect: { poll: { timeout: 20_000, interval: 25 }, requireAssertions: true },
    setupFiles: [SEED],
    ...TIERS[name],
  },
});

const suite = process.env.CLAWDIA_TEST_SUITE ?? 'tests';
export default defineConfig({
  root,
  test: { projects: (suite === 'tests' ? ['fast', 'programs'] : [suite]).map(project) },
});
