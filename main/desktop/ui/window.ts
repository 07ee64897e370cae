import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import { app, BrowserWindow, Menu, nativeTheme, protocol, session } from 'electron';
import { getMimeType } from 'hono/utils/mime';
import { shippedFile } from '../../platform/paths';

export interface WindowEvent {
  event: string;
  /** The endpoint of the gateway that the event is about. Absent for the app's own events. */
  gateway?: string;
  payload?: unknown;
}

const SCHEME = 'clawdia-app';
export const WINDOW_URL = `${SCHEME}://window/`;
const POLICY =
  "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

/**
 * Registers the app's URL scheme, which gives the page an origin and no access to other files. It must run
 * before the app is ready.
 */
export function registerAppScheme(): void {
  protocol.registerSchemesAsPrivileged([{ scheme: SCHEME, privileges: { standard: true, secure: true } }]);
  app.on('web-contents-created', (_, contents) => {
    contents.on('will-navigate', (event) => event.preventDefault());
    contents.on('will-attach-webview', (event) => event.preventDefault());
    contents.setWindowOpenHandler(() => ({ action: 'deny' }));
  });
  void app.whenReady().then(() => {
    protocol.handle(SCHEME, serve);
    session.defaultSession.setPermissionRequestHandler((_contents, _permission, answer) => answer(false));
    session.defaultSession.setPermissionCheckHandler(() => false);
    session.defaultSession.setSpellCheckerLanguages([]);
    // Without an Edit menu, macOS has no copy and paste.
    const forMac = [{ role: 'appMenu' }, { role: 'editMenu' }, { role: 'windowMenu' }] as const;
    Menu.setApplicationMenu(process.platform === 'darwin' ? Menu.buildFromTemplate([...forMac]) : null);
  });
}

async function serve({ url }: Request): Promise<Response> {
  const { pathname } = new URL(url);
  const path = pathname === '/' ? 'index.html' : /^\/(assets\/[\w-]+\.\w+)$/.exec(pathname)?.[1];
  const content = path && (await readFile(shippedFile('dist', 'renderer', path)).catch(() => undefined));
  if (!path || !content) return new Response(null, { status: 404 });
  return new Response(new Uint8Array(content), {
    headers: { 'content-type': getMimeType(path) ?? '', 'content-security-policy': POLICY },
  });
}

/** An ordinary window, placed by the desktop. Closing it ends its renderer. */
export class MainWindow {
  open?: BrowserWindow;

  /** `place` is a screen, as in `devices` or `requests/REQUEST-ID`. */
  show(place?: string): void {
    if (this.open) {
      if (place) this.send({ event: 'navigate', payload: place });
      if (this.open.isMinimized()) this.open.restore();
      this.open.show();
    } else this.create(place ?? '');
    app.focus({ steal: true });
  }

  /** Shows the window without taking the keyboard focus. */
  showQuietly(): void {
    (this.open ?? this.create('', false)).showInactive();
  }

  /** Resolves to the visible window, opening it if need be, so that it can be a dialog's parent. */
  async onScreen(): Promise<BrowserWindow> {
    if (!this.open?.isVisible() || this.open.isMinimized()) this.show();
    const window = this.open ?? this.create('');
    if (!window.isVisible()) await once(window, 'show');
    return window;
  }

  send(message: WindowEvent): void {
    if (this.open && !this.open.webContents.isDestroyed())
      this.open.webContents.send('clawdia:event', message);
  }

  private create(place: string, show = true): BrowserWindow {
    const window = new BrowserWindow({
      show,
      title: 'Clawdia',
      width: 1040,
      height: 720,
      minWidth: 380,
      minHeight: 420,
      icon: shippedFile('assets', 'icon.png'),
      backgroundColor: nativeTheme.shouldUseDarkColors ? '#1c1e1f' : '#f6f7f7',
      webPreferences: {
        preload: shippedFile('dist', 'preload.cjs'),
        contextIsolation: true,
        sandbox: true,
        nodeIntegration: false,
        spellcheck: false,
      },
    });
    this.open = window;
    window.on('closed', () => {
      this.open = undefined;
    });
    window.webContents.on('render-process-gone', () => window.destroy());
    window.loadURL(`${WINDOW_URL}#${place}`).catch(() => {});
    return window;
  }
}
