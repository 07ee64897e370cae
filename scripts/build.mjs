import { chmodSync, existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { install, root } from './setup.mjs';

if (!existsSync(join(root, 'node_modules', 'esbuild'))) install();
const [esbuild, vite] = await Promise.all([import('esbuild'), import('vite')]);

// Node 18 and Chromium 114 are what the oldest Electron that the tests run on has.
const common = {
  absWorkingDir: root,
  bundle: true,
  platform: 'node',
  target: 'node18',
  mainFields: ['module', 'main'],
  minifyWhitespace: true,
  minifySyntax: true,
  legalComments: 'linked',
  logLevel: 'warning',
  // Native modules load at run time. The optional ones are left out, and their users do without.
  external: [
    'electron',
    'keytar',
    '@photostructure/sqlite',
    '*.node',
    'cpu-features',
    'pg-native',
    'bufferutil',
    'utf-8-validate',
  ],
};

const commonJsGlobals = [
  "const require = process.getBuiltinModule('node:module').createRequire(import.meta.url);",
  'const __dirname = import.meta.dirname;',
].join('');

/** Importing a built-in module runs every lazy getter that it has, which for `node:http` loads all of fetch. */
const requireBuiltins = {
  name: 'require-builtins',
  setup(build) {
    build.onResolve({ filter: /^node:/ }, ({ path, namespace, kind }) =>
      namespace === 'builtin' || kind === 'dynamic-import'
        ? { external: true }
        : { path, namespace: 'builtin' },
    );
    build.onLoad({ filter: /./, namespace: 'builtin' }, ({ path }) => ({
      contents: `module.exports = require('${path}');`,
    }));
  },
};

rmSync(join(root, 'dist'), { recursive: true, force: true });
await Promise.all([
  // In pieces, so that a short command loads only what it uses.
  esbuild.build({
    ...common,
    entryPoints: ['main/cli/clawdia.ts'],
    format: 'esm',
    splitting: true,
    plugins: [requireBuiltins],
    outdir: 'dist/cli',
    outExtension: { '.js': '.mjs' },
    banner: { js: commonJsGlobals },
  }),
  esbuild.build({
    ...common,
    entryPoints: {
      desktop: 'main/desktop/main.ts',
      preload: 'preload/bridge.ts',
      keychain: 'main/platform/keychain-child.ts',
    },
    format: 'cjs',
    outdir: 'dist',
    outExtension: { '.js': '.cjs' },
  }),
  vite.build({
    configFile: false,
    root: join(root, 'renderer'),
    base: './',
    logLevel: 'warn',
    build: {
      outDir: join(root, 'dist', 'renderer'),
      emptyOutDir: true,
      target: 'chrome114',
      assetsInlineLimit: 0,
      modulePreload: false,
    },
  }),
]);
chmodSync(join(root, 'dist', 'cli', 'clawdia.mjs'), 0o755);
