import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const interop = Boolean(process.env.CLAWDIA_TEST_INTEROP);

export default defineConfig({
  root: fileURLToPath(new URL('..', import.meta.url)),
  test: {
    include: [interop ? 'test/interop/*.test.ts' : 'test/**/*.test.ts'],
    exclude: interop ? [] : ['test/interop/**'],
    pool: 'forks',
    maxWorkers: 2,
    testTimeout: 120_000,
    hookTimeout: 120_000,
    expect: { poll: { timeout: 20_000, interval: 25 }, requireAssertions: true },
    setupFiles: ['test/support/seed.ts'],
  },
});
