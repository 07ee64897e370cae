import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { app, powerMonitor } from 'electron';
import { Profile } from '../client/profile/profile';
import { scratchEnvironment, selfTest } from '../diagnosis/self-test';
import type { Environment } from '../platform/paths';
import { adoptLoginEnvironment } from '../platform/process/login-environment';
import { LOCAL } from '../storage/keys/identity';
import { exit } from './exit';
import { Gateways } from './gateways';
import type { Desktop } from './ipc/channel';
import { serveWindow } from './ipc/serve';
import { Joining } from './joining';
import { notifyOfRequests } from './notifications/follow';
import { Notices } from './notifications/show';
import { appChecks } from './self-test';
import { shareKeychain } from './system/install-command';
import { openLinks } from './system/links';
import { clearCopiedSecret } from './ui/clipboard';
import { Decisions } from './ui/confirmations';
import { Dialogs } from './ui/dialogs';
import { Recovery } from './ui/recovery-dialog';
import { showTray } from './ui/tray';
import { MainWindow, registerAppScheme } from './ui/window';

const QUIT_DEADLINE_MS = 8000;

/** Must run before the app is ready. */
function assemble(env: Environment): Desktop {
  const window = new MainWindow();
  const [dialogs, notices] = [new Dialogs(window), new Notices(window)];
  const gateways = new Gateways(
    new Profile(env, (body) => notices.show({ title: 'Clawdia', body, silent: true })),
  );
  // The single-instance lock lives in this folder too, so there is one app for each state directory.
  app.setPath('userData', join(gateways.profile.stateDir, 'app'));
  app.disableHardwareAcceleration();
  app.on('window-all-closed', () => {});
  registerAppScheme();
  return {
    window,
    gateways,
    dialogs,
    notices,
    joining: new Joining(gateways),
    decisions: new Decisions(dialogs),
    recovery: new Recovery(dialogs),
  };
}

async function start(desktop: Desktop, directory?: string) {
  await app.whenReady();
  app.dock?.hide();
  serveWindow(desktop);
  const tray = showTray(desktop);
  notifyOfRequests(desktop);
  await desktop.gateways.start(directory);
  return tray;
}

export async function runApp(): Promise<void> {
  const desktop = assemble(process.env);
  const { window, gateways, joining, notices } = desktop;
  if (!app.requestSingleInstanceLock()) return app.exit(0);
  void adoptLoginEnvironment(process.env).then(() => gateways.refreshAgents());
  const started = start(desktop, process.cwd()).then(() => {
    app.on('browser-window-focus', () => gateways.reload());
    powerMonitor.on('resume', () => gateways.wake());
    // Sharing waits for the app's own gateway to connect, because the keystore is chosen by then.
    gateways
      .watch(LOCAL)
      .supervisor.changed.on(
        ({ state }) => state === 'connected' && shareKeychain(gateways.profile).catch(() => {}),
      );
    // An AppImage silently adds --no-sandbox on a system that allows no sandbox, so the user is told.
    if (app.commandLine.hasSwitch('no-sandbox') && process.getuid?.() !== 0)
      notices.show({
        title: 'Clawdia’s window has no sandbox',
        body: 'It was started with --no-sandbox. The deb package keeps the sandbox on.',
      });
    // Some desktops show no tray, so the window opens at every start except a start at login.
    if (!process.argv.includes('--hidden') && !app.getLoginItemSettings().wasOpenedAtLogin) window.show();
  });
  openLinks(started, desktop);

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

/** `--self-test`: the whole app on a scratch state directory, which prints its report and exits. */
export async function runOwnTest(): Promise<void> {
  const folder = mkdtempSync(join(tmpdir(), 'clawdia-self-test-'));
  const desktop = assemble(scratchEnvironment(folder));
  const { result, text } = await selfTest(appChecks(desktop, await start(desktop)));
  desktop.window.open?.destroy();
  await desktop.gateways.stop();
  rmSync(folder, { recursive: true, force: true });
  process.stdout.write(`${process.argv.includes('--json') ? JSON.stringify(result) : text}\n`, () =>
    exit(result.ok ? 0 : 1),
  );
}
