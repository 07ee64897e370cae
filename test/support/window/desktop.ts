import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { _electron } from 'playwright-core';
import { onTestFinished } from 'vitest';
import { freePort, ROOT, scratch, until } from '../basics';
import { machine, Running, sh } from '../processes';
import { sees } from './pages';

export const AS_ROOT = process.getuid() === 0 ? ['--no-sandbox'] : [];
const SCREEN = { width: 1280, height: 860 };

/** A session bus that starts nothing by itself, with a real, unlocked GNOME keyring on it. */
export async function keyringSession({ keyring = true, later = onTestFinished } = {}) {
  const home = scratch(later);
  writeFileSync(
    join(home, 'bus.conf'),
    `<busconfig><type>session</type><listen>unix:path=${home}/bus</listen><policy context="default"><allow user="*"/><allow send_destination="*" eavesdrop="true"/><allow eavesdrop="true"/><allow own="*"/></policy></busconfig>`,
  );
  const bus = new Running(['dbus-daemon', '--nofork', '--print-address', `--config-file=${home}/bus.conf`], {
    later,
  });
  const env = {
    PATH: process.env.PATH,
    HOME: home,
    XDG_RUNTIME_DIR: home,
    DBUS_SESSION_BUS_ADDRESS: (await bus.says(/^unix:.*(?=\n)/))[0],
  };
  const owns = (name) =>
    sh(
      `dbus-send --session --print-reply --dest=org.freedesktop.DBus / org.freedesktop.DBus.NameHasOwner string:${name}`,
      { env },
    ).includes('true');
  const session = {
    env,
    home,
    owns,
    stored: () => sh('secret-tool search --all xdg:schema org.freedesktop.Secret.Generic 2>&1', { env }),
  };
  if (!keyring) return session;
  session.daemon = new Running(['gnome-keyring-daemon', '--foreground', '--unlock', '--components=secrets'], {
    env,
    later,
  });
  session.daemon.child.stdin.end('password');
  await until(
    () => owns('org.freedesktop.secrets') && existsSync(join(home, '.local/share/keyrings/login.keyring')),
    'the keyring',
  );
  return session;
}

/** A whole Linux desktop: X, a window manager, a panel with a tray, notifications and a keyring. */
export async function desktop({ tray = true, later = onTestFinished } = {}) {
  const session = await keyringSession({ later });
  const xvfb = new Running(
    [
      'Xvfb',
      '-displayfd',
      '1',
      '-nolisten',
      'tcp',
      '-nolisten',
      'unix',
      '-screen',
      '0',
      `${SCREEN.width}x${SCREEN.height}x24`,
    ],
    { later },
  );
  const env = {
    ...session.env,
    DISPLAY: `:${(await xvfb.says(/^\d+(?=\n)/))[0]}`,
    NO_AT_BRIDGE: '1',
    LANG: 'C.UTF-8',
  };
  const start = (...command) => new Running(command, { env, later });
  const x = (...args) =>
    execFileSync('xdotool', args.map(String), { env, encoding: 'utf8', timeout: 10_000 }).trim();
  const windowsNamed = (...search) =>
    sh(`xdotool search --onlyvisible ${search.join(' ')} || true`, { env })
      .split('\n')
      .filter(Boolean);
  mkdirSync(join(session.home, '.config/fontconfig'), { recursive: true });
  writeFileSync(
    join(session.home, '.config/fontconfig/fonts.conf'),
    `<fontconfig>${['sans-serif', 'system-ui', 'Sans'].map((family) => `<alias binding="strong"><family>${family}</family><prefer><family>Inter</family></prefer></alias>`).join('')}</fontconfig>`,
  );
  start('openbox');
  start('dunst');
  await until(
    () =>
      session.owns('org.freedesktop.Notifications') &&
      sh('xdotool get_num_desktops 2>&1 || true', { env }).match(/^\d/),
    'the desktop',
  );
  if (tray) {
    start(
      'trayer',
      '--edge',
      'top',
      '--align',
      'right',
      '--widthtype',
      'pixel',
      '--width',
      '40',
      '--height',
      '32',
    );
    await until(() => windowsNamed('--class', 'trayer').length > 0, 'the panel');
  }

  return {
    ...session,
    env,
    x,
    windowsNamed,
    picture: (path) => execFileSync('import', ['-window', 'root', path], { env }),
    clipboard: () => sh('xclip -o -selection clipboard 2>/dev/null || true', { env, timeout: 10_000 }),
    notifications: () => Number(sh('dunstctl count displayed', { env })),
    clickNotification: () => sh('dunstctl action 0', { env }),

    /** Presses a button of the native dialog with the real keyboard. */
    async answerDialog(keys, picture) {
      const [id] = await until(() => {
        const found = windowsNamed('--name', "'needs an answer'");
        return found.length > 0 && found;
      }, 'a native dialog');
      x('windowactivate', '--sync', id);
      await sleep(300);
      if (picture) execFileSync('import', ['-window', 'root', picture], { env });
      x('key', '--delay', 80, ...keys);
      await until(() => !windowsNamed('--name', "'needs an answer'").includes(id), 'the dialog to close');
    },
  };
}

/** Where Electron finds this checkout. The old test runtime has no default app, so it gets a copy of itself that points here. */
export function electronCommand(later = onTestFinished) {
  const runtime = process.env.CLAWDIA_TEST_ELECTRON;
  if (process.platform === 'darwin' || existsSync(join(dirname(runtime), 'resources/default_app.asar')))
    return [runtime, ROOT, ...AS_ROOT];
  const folder = scratch(later);
  for (const name of readdirSync(dirname(runtime)))
    if (name !== 'resources' && name !== 'electron')
      symlinkSync(join(dirname(runtime), name), join(folder, name));
  sh(`ln '${runtime}' electron || cp '${runtime}' electron`, { cwd: folder });
  mkdirSync(join(folder, 'resources'));
  symlinkSync(ROOT, join(folder, 'resources/app'));
  return [join(folder, 'electron'), ...AS_ROOT];
}

/** The real app for a machine, driven through its window, with a view of the menu that it gives the tray. */
export async function launch({ env, home }, { command = electronCommand(), args = [] } = {}) {
  const [executablePath, ...first] = command;
  const electron = await _electron.launch({
    executablePath,
    args: [...first, ...args],
    env,
    cwd: home,
    timeout: 60_000,
    chromiumSandbox: AS_ROOT.length === 0,
  });
  const child = electron.process();
  const exited = new Promise((resolve) => child.on('exit', resolve));
  const quit = async () => {
    child.kill('SIGTERM');
    const force = setTimeout(() => child.kill('SIGKILL'), 10_000);
    await electron.close().catch(() => {});
    await exited;
    clearTimeout(force);
  };
  onTestFinished(quit);
  const inMain = (code) =>
    electron.evaluate(
      `(async () => { const electron = process.mainModule?.require('electron') ?? require('electron'); ${code} })()`,
    );
  await inMain(`
    const { setContextMenu, setToolTip } = electron.Tray.prototype;
    electron.Tray.prototype.setContextMenu = function (menu) { globalThis.trayMenu = menu; setContextMenu.call(this, menu); };
    electron.Tray.prototype.setToolTip = function (tip) { globalThis.trayTip = tip; setToolTip.call(this, tip); };`);
  const page = await electron.firstWindow();
  page.setDefaultTimeout(15_000);
  return {
    electron,
    page,
    quit,
    inMain,
    command,
    pid: child.pid,
    menu: () =>
      inMain(
        'return globalThis.trayMenu?.items.filter((item) => item.label).map(({ label, enabled }) => ({ label, enabled })) ?? []',
      ),
    async labels() {
      return (await this.menu()).map(({ label }) => label);
    },
  };
}

/** Opens the real tray menu with the real pointer, and picks an item with the real keyboard. */
export async function pickFromTray({ x, picture, windowsNamed }, app, label, picturePath) {
  const steps = (await app.menu()).filter(({ enabled }) => enabled).findIndex((item) => item.label === label);
  if (steps < 0) throw new Error(`The menu has no "${label}"`);
  const before = windowsNamed('--name', "''").length;
  await until(async () => {
    x('mousemove', SCREEN.width - 24, 16, 'click', 3);
    await sleep(700);
    return windowsNamed('--name', "''").length > before;
  }, 'the tray menu');
  x('key', '--delay', 60, ...Array(steps + 1).fill('Down'));
  await sleep(200);
  if (picturePath) picture(picturePath);
  x('key', 'Return');
}

/** The app at its first start, on a desktop of its own. */
export async function openApp(env = {}) {
  const screen = await desktop();
  const port = await freePort();
  const owner = machine({ env: { ...screen.env, CLAWDIA_PORT: String(port), ...env } });
  const app = await launch(owner);
  await sees(app.page, 'Welcome to Clawdia');
  return { screen, owner, app, page: app.page, url: `http://127.0.0.1:${port}` };
}

/** Sets the vault up in the app, and returns the recovery key, which it copies from the native dialog. */
export async function setUpVault({ screen, page }, picture) {
  await page.getByRole('button', { name: 'Set up the vault' }).click();
  return copyRecoveryKey(screen, picture);
}

export async function copyRecoveryKey(screen, picture) {
  await screen.answerDialog(['Left', 'space'], picture);
  const key = screen.clipboard();
  await screen.answerDialog(['Return']);
  return key;
}
