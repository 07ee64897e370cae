// The installed `clawdia` command. It runs the CLI inside Electron, because the app's binary has the
// RunAsNode fuse turned off.

import { spawn } from 'node:child_process';
import { join } from 'node:path';
import { app } from 'electron';
import { stateDirectory } from '../../platform/paths';
import { exit } from '../exit';
import { runSelfTest } from '../self-test';
import { secondCopy } from './install-command';

/**
 * macOS sends a launch or a link to any running process of the app bundle, including this CLI when it runs as
 * a service. So a second process is spawned, which becomes the app or forwards to the running one.
 */
function passOnLaunches(): void {
  const launch = (...more: string[]) => {
    const { CLAWDIA_SERVICE: _service, XPC_SERVICE_NAME: _label, ...env } = process.env;
    spawn(...secondCopy(...more), { env, detached: true, stdio: 'ignore' })
      .on('error', () => {})
      .unref();
  };
  app.on('activate', () => launch());
  app.on('open-url', (event, link) => {
    event.preventDefault();
    if (link.startsWith('clawdia://')) launch(link);
  });
}

export async function runCommandLine(args: string[]): Promise<void> {
  app.setPath('userData', join(stateDirectory(process.env), 'app', 'cli'));
  app.dock?.hide();
  app.disableHardwareAcceleration();
  passOnLaunches();
  if (args.filter((arg) => arg !== '--json').join(' ') !== 'doctor --self-test')
    return exit(await (await import('../../cli/program')).runCli(args));
  const { report, passed } = await runSelfTest(args.filter((arg) => arg === '--json'));
  process.stdout.write(`${report}\n`, () => exit(passed ? 0 : 1));
}
