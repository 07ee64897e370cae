// The entry of the Electron app: wiring only.
import { stateDirectory } from '../platform/paths';
import '../platform/web-crypto';
import { join } from 'node:path';
import { app, dialog, powerMonitor } from 'electron';
import { Profile } from '../client/profile';
import { ClawdiaError } from '../protocol/errors';
import { clearCopiedSecret } from './clipboard';
import { Decisions } from './decisions';
import { Gateways } from './gateways';
import { serveWindow } from './ipc';
import { Joining } from './joining';
import { openLinks } from './links';
import { showNotice, watchForNews } from './notifications';
import { showTray } from './tray';
import { MainWindow, registerAppScheme } from './window';

const QUIT_DEADLINE_MS = 8000;

async function runApp(): Promise<void> {
  const profile = new Profile(process.env, (message) =>
    showNotice({ title: 'Clawdia', body: message, silent: true }),
  );
  // The single-instance lock lives in this folder too, so there is one app for each state directory.
  app.setPath('userData', join(profile.stateDir, 'app'));
  if (!app.requestSingleInstanceLock()) return app.exit(0);
  app.disableHardwareAcceleration();
  app.on('window-all-closed', () => {});
  registerAppScheme();

  const window = new MainWindow();
  const gateways = new Gateways(profile);
  const decisions = new Decisions(window);
  const joining = new Joining(gateways);
  const started = app.whenReady().then(async () => {
    app.dock?.hide();
    serveWindow({ window, gateways, decisions, joining });
    showTray({ window, gateways, decisions });
    watchForNews({ window, gateways, decisions });
    await gateways.start(process.cwd());
    app.on('browser-window-focus', () => gateways.reload());
    powerMonitor.on('resume', () => gateways.wake());
    // A desktop may show no tray at all, so only a start at login goes without a window.
    if (!process.argv.includes('--hidden') && !app.getLoginItemSettings().wasOpenedAtLogin) window.show();
  });
  openLinks(started, { window, gateways, decisions, joining });

  app.once('will-quit', (event) => {
    event.preventDefault();
    joining.cancel();
    // A keychain call that never returns must not keep the app from quitting.
    setTimeout(() => process.kill(process.pid, 'SIGKILL'), QUIT_DEADLINE_MS);
    void Promise.allSettled([gateways.stop(), clearCopiedSecret()]).then(() => app.exit(0));
  });
  for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => app.quit());
  await started;
}

/** The installed `clawdia` command: the CLI on the app's own runtime, which is fused against running as Node. */
async function runCommandLine(args: string[]): Promise<void> {
  app.setPath('userData', join(stateDirectory(process.env), 'app', 'cli'));
  app.dock?.hide();
  app.disableHardwareAcceleration();
  app.exit(await (await import('../cli/program')).runCli(args));
}

const cliAt = process.argv.indexOf('--cli');
(cliAt > 0 ? runCommandLine(process.argv.slice(cliAt + 2)) : runApp()).catch((error) => {
  const { message, hint = '' } = ClawdiaError.from(error);
  process.stderr.write(`clawdia: ${message}\n  ${hint}\n`);
  if (cliAt < 0) dialog.showErrorBox('Clawdia cannot start', `${message}\n\n${hint}`);
  app.exit(1);
});
