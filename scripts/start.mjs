// `npm start`: installs, builds, and opens the tray app or, where it cannot, the same screens in a browser.
import { spawn, spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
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

function run(program, args) {
  const { ELECTRON_RUN_AS_NODE: _set, ...env } = process.env;
  const child = spawn(program, args, { stdio: 'inherit', env, cwd: process.env.INIT_CWD ?? root });
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'])
    process.on(signal, () => child.kill(signal === 'SIGHUP' ? 'SIGTERM' : signal));
  return new Promise((resolve) =>
    child.on('error', () => resolve(1)).on('exit', (code) => resolve(code ?? 1)),
  );
}

function inBrowser(why) {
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
  // Chromium's sandbox refuses to run as root.
  const code = await run(electron, [
    root,
    ...(process.getuid() === 0 ? ['--no-sandbox'] : []),
    ...process.argv.slice(2),
  ]);
  return code !== 0 && Date.now() - startedAt < 5000
    ? inBrowser('Electron could not start on this desktop.')
    : code;
}

install();
build();
process.exitCode = await start();
