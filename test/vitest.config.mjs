import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const SUITES = {
  tests: { include: ['test/**/*.test.ts'], exclude: ['test/interop/**'] },
  providers: { include: ['test/interop/brokered-clients.test.ts'] },
  interop: { include: ['test/interop/*.test.ts'], maxWorkers: 2, testTimeout: 180_000 },
  bench: { include: ['test/bench/*.bench.ts'], maxWorkers: 1, testTimeout: 3_600_000 },
};

export default defineConfig({
  root: fileURLToPath(new URL('..', import.meta.url)),
  test: {
    pool: 'forks',
    // Many tests wait on timers and sockets, so a third worker keeps two cores busy.
    maxWorkers: 3,
    testTimeout: 240_000,
    hookTimeout: 120_000,
    expect: { poll: { timeout: 20_000, interval: 25 }, requireAssertions: true },
    setupFiles: ['test/support/seed.ts'],
    ...SUITES[process.env.CLAWDIA_TEST_SUITE ?? 'tests'],
  },
});
