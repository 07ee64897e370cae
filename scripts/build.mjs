import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { install, root } from './setup.mjs';

if (!existsSync(join(root, 'node_modules', 'rolldown'))) install();
const [esbuild, rolldown, vite] = await Promise.all([import('esbuild'), import('rolldown'), import('vite')]);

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

async function bundleCli(input, define, output) {
  const bundle = await rolldown.rolldown({
    cwd: root,
    input,
    platform: 'node',
    resolve: { mainFields: ['module', 'main'] },
    external: (name) => common.external.includes(name) || name.endsWith('.node'),
    transform: { target: common.target, define },
    checks: { ineffectiveDynamicImport: false },
  });
  const minify = { compress: true, mangle: { keepNames: true }, codegen: { removeWhitespace: true } };
  return (
    await bundle.generate({ format: 'cjs', strict: true, dynamicImportInCjs: false, minify, ...output })
  ).output;
}

/**
 * The CLI is in pieces, so that a short command loads only what it uses. Its entry keeps their compiled code, and
 * is a shell script as well as a module.
 */
async function buildCli() {
  const folder = join(root, 'dist', 'cli');
  const pieces = await bundleCli(
    { program: 'main/cli/program.ts' },
    {},
    { entryFileNames: '[name].cjs', chunkFileNames: '[name]-[hash].cjs' },
  );
  const hash = createHash('sha256');
  mkdirSync(folder, { recursive: true });
  for (const { fileName, code } of pieces) {
    // V8 holds ASCII in half the memory.
    const escaped = (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
    writeFileSync(join(folder, fileName), code.replace(/[\u0080-\uffff]/g, escaped));
    hash.update(code);
  }

  const launcher = readFileSync(join(root, 'main', 'cli', 'launcher.sh'), 'utf8');
  if (launcher.includes('*/')) throw new Error('launcher.sh must fit inside a JavaScript comment.');
  const [entry] = await bundleCli('main/cli/clawdia.ts', {
    BUILD_HASH: `"${hash.digest('hex').slice(0, 16)}"`,
  });
  writeFileSync(join(folder, 'entry.cjs'), entry.code);
  const lines = [
    '#!/bin/sh',
    "':' /*",
    // main/storage/files/app-command.ts says why the app may have taken the commands over.
    `clawdia_app=\${CLAWDIA_STATE_DIR:-$HOME/.clawdia}/app`,
    '[ -x "$clawdia_app/binary" ] && [ -O "$clawdia_app/command" ] && exec "$clawdia_app/command" "$@"',
    // Through npm's link the file has no extension, so Node need not start its loader of ES modules. Without
    // the dashes, Node takes an --env-file anywhere in the arguments for its own.
    'clawdia_program() { exec node --preserve-symlinks-main -- "$0" "$@"; }',
    `${launcher}*/`,
    'const start = (load) => load(load("node:fs").realpathSync(process.argv[1]).replace(/[^/]*$/, "entry.cjs"));',
    'if (typeof require === "function") start(require);',
    'else import("node:module").then(({ createRequire }) => start(createRequire(process.argv[1])));',
  ];
  writeFileSync(join(folder, 'clawdia.mjs'), lines.join('\n'), { mode: 0o755 });
  const app = readFileSync(join(root, 'packaging', 'clawdia'), 'utf8');
  writeFileSync(join(root, 'dist', 'app-command'), `${app}\n${launcher}`, { mode: 0o755 });
}

/** The CLI as one script that installs it. Its first lines must parse on a Node that is too old for the rest. */
async function buildInstaller() {
  const below = (folder) =>
    readdirSync(join(root, folder), { recursive: true })
      .map((name) => `${folder}/${name}`)
      .filter((path) => statSync(join(root, path)).isFile());
  const { name, version } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
  const files = [...below('dist/cli'), 'dist/keychain.cjs', ...below('assets/harnesses')]
    .sort()
    .map((path) => [
      path,
      /\.(sh|mjs)$/.test(path) ? 0o755 : 0o644,
      readFileSync(join(root, path), 'base64'),
    ]);
  files.push(['package.json', 0o644, btoa(JSON.stringify({ name, version, private: true }))]);
  const [installer] = await bundleCli('main/install/installer.ts', {});
  const packed = gzipSync(`const FILES = ${JSON.stringify(files)};${installer.code}`).toString('base64');
  const lines = [
    'var found = process.versions.node.split(".");',
    'if (found[0] * 1000 + Number(found[1]) < 18019) {',
    '  console.error("Clawdia needs Node 18.19 or later, and this is " + process.version + ". Get one from https://nodejs.org/en/download, then try again.");',
    '  process.exit(3);',
    '}',
    `new Function("require", "b", String(require("zlib").gunzipSync(Buffer.from("${packed}", "base64"))))(require, b);`,
  ];
  writeFileSync(join(root, 'dist', 'install.cjs'), `${lines.join('\n')}\n`);
}

rmSync(join(root, 'dist'), { recursive: true, force: true });
await Promise.all([
  buildCli(),
  esbuild.build({
    ...common,
    entryPoints: {
      desktop: 'main/desktop/main.ts',
      preload: 'preload/bridge.ts',
      keychain: 'main/platform/keys/keychain-child.ts',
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
      // The libraries' "use client" is for servers that render React.
      rolldownOptions: { checks: { moduleLevelDirective: false } },
      chunkSizeWarningLimit: 1000,
    },
  }),
]);
await buildInstaller();
