// `npm start`: installs, builds, and opens the tray app or, where it cannot, the same screens in a browser.
import { spawn, spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { sandboxAdvice } from './sandbox.mjs';
import { build, install, root, say } from './setup.mjs';

/** The package fetches its runtime at first use, or takes the one that ELECTRON_OVERRIDE_DIST_PATH names. */
function electronRuntime() {
  say('Looking for the Electron runtime…');
  const asked = spawnSync(process.execPath, ['-p', "require('electron')"], {
    cwd: root,
    encoding: 'utf8',
    timeout: 600_000,
  });
  const path = asked.stdout?.trim().split('\n').at(-1);
  return asked.status === 0 && existsSync(path) ? path : undefined;
}

/** `heard` is given what the program writes to standard error. */
function run(program, args, heard) {
  const { ELECTRON_RUN_AS_NODE: _set, ...env } = process.env;
  const child = spawn(program, args, {
    stdio: ['inherit', 'inherit', heard ? 'pipe' : 'inherit'],
    env,
    cwd: process.env.INIT_CWD ?? root,
  });
  child.stderr?.on('data', heard).pipe(process.stderr);
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'])
    process.on(signal, () => child.kill(signal === 'SIGHUP' ? 'SIGTERM' : signal));
  return new Promise((resolve) =>
    child.on('error', () => resolve(1)).on('exit', (code) => setTimeout(resolve, 50, code ?? 1)),
  );
}

const isSelfTest = process.argv.includes('--self-test');

function inBrowser(why) {
  if (isSelfTest) {
    say(`${why} The app cannot be tested. \`clawdia doctor --self-test\` tests the rest.`);
    return 1;
  }
  say(`${why} Running the gateway here, with the same screens in a browser.`);
  const cli = join(root, 'dist', 'cli', 'clawdia.mjs');
  const asked = spawnSync(process.execPath, [cli, 'status', '--json', '--gateway', 'local'], {
    encoding: 'utf8',
  });
  const running = asked.status === 0 && JSON.parse(asked.stdout).connected;
  return run(process.execPath, running ? [cli, 'open', '--gateway', 'local'] : [cli, 'gateway', '--open']);
}

async function start() {
  if (process.platform !== 'darwin' && !process.env.DISPLAY && !process.env.WAYLAND_DISPLAY)
    return inBrowser('There is no display.');
  const electron = electronRuntime();
  if (!electron) return inBrowser('The Electron runtime could not be downloaded.');
  const startedAt = Date.now();
  const isRoot = process.getuid() === 0;
  if (isRoot)
    say('Chromium’s sandbox refuses to run as root, so the window has none. Run this as an ordinary user.');
  let stderr = '';
  const code = await run(
    electron,
    [root, ...(isRoot ? ['--no-sandbox'] : []), ...process.argv.slice(2)],
    (text) => {
      stderr = (stderr + text).slice(-8192);
    },
  );
  const advice = code !== 0 && sandboxAdvice(stderr, electron);
  if (advice) say(`\n${advice}`);
  const neverStarted = advice || (code !== 0 && !isSelfTest && Date.now() - startedAt < 5000);
  return neverStarted ? inBrowser('Electron could not start on this desktop.') : code;
}

install();
build();
process.exitCode = await start();
