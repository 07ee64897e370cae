// The installed `clawdia` command: the CLI on the app's own runtime, which is fused against running as Node.
import { spawn } from 'node:child_process';
import { join } from 'node:path';
import { app } from 'electron';
import { stateDirectory } from '../platform/paths';
import { appWords } from './launcher';
import { runSelfTest } from './self-test';

/**
 * macOS hands a launch or a link to whichever process of the bundle is running, and a service is one. A second process
 * then becomes the app, or passes it on to the app that is there.
 */
function passOnLaunches(): void {
  const launch = (...more: string[]) => {
    const [program, ...args] = appWords();
    const { CLAWDIA_SERVICE: _service, XPC_SERVICE_NAME: _label, ...env } = process.env;
    const asRoot = process.getuid?.() === 0 ? ['--no-sandbox'] : [];
    spawn(program, [...args, ...asRoot, ...more], { env, detached: true, stdio: 'ignore' })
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
    return app.exit(await (await import('../cli/program')).runCli(args));
  const { report, passed } = await runSelfTest(args.filter((arg) => arg === '--json'));
  process.stdout.write(`${report}\n`, () => app.exit(passed ? 0 : 1));
}
