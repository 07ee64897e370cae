import { app, Menu, type MenuItemConstructorOptions, nativeImage, Tray } from 'electron';
import { approve, reject } from '../../client/owner/requests';
import { shippedFile } from '../../platform/paths';
import { type TrayAction, type TrayIcon, type TrayItem, trayView } from '../../presentation/tray';
import { label } from '../../protocol/text/text';
import type { Desktop } from '../ipc/channel';

/** On macOS a name that ends in Template makes the system tint the icon. */
function image(icon: TrayIcon) {
  return nativeImage.createFromPath(
    shippedFile('assets', 'tray', `${icon}${process.platform === 'darwin' ? 'Template' : ''}.png`),
  );
}

async function perform({ gateways, window }: Desktop, action: TrayAction): Promise<unknown> {
  if (action.does === 'quit') return app.quit();
  if (action.does === 'open') {
    const choosing =
      action.endpoint && action.endpoint !== gateways.current && gateways.choose(action.endpoint);
    window.show(action.place);
    return choosing;
  }
  const { operator } = gateways.watch(action.endpoint);
  if (action.does === 'pause') return operator.call('settings.set', { pairingPaused: action.paused });
  return action.does === 'approve' ? approve(operator, action.card) : reject(operator, action.card);
}

function menuItem(desktop: Desktop, item: TrayItem): MenuItemConstructorOptions {
  if (item === 'separator') return { type: 'separator' };
  const { text, action, checked } = item;
  return {
    // Electron menus treat `&` as a mnemonic marker, so it is escaped.
    label: label(text, 90).replaceAll('&', '&&'),
    enabled: action !== undefined,
    ...(checked !== undefined && { type: 'checkbox', checked }),
    click: () => action && void perform(desktop, action).catch((error) => desktop.dialogs.report(error)),
  };
}

/** The icon and its menu. Every action is in the menu, since some desktops never pass on a click. */
export function showTray(desktop: Desktop): Tray {
  const { gateways, window } = desktop;
  const tray = new Tray(image('idle'));
  tray.on('click', () => process.platform === 'darwin' || window.show());
  let drawn = '';
  const draw = () => {
    const watched = gateways.all().map((watch) => {
      const { connection, status, cards, awaiting, devices, exposed } = watch;
      return {
        endpoint: connection.endpoint,
        name: connection.name,
        state: gateways.stateOf(watch),
        status,
        cards,
        awaiting,
        devices,
        exposed,
      };
    });
    const view = trayView(watched, gateways.current);
    // Replacing the menu closes it on some desktops, so it is replaced only when it would differ.
    const drawing = JSON.stringify(view, (key, value) => (key === 'expiresAtMs' ? undefined : value));
    if (drawing === drawn) return;
    drawn = drawing;
    tray.setImage(image(view.icon));
    tray.setToolTip(view.tooltip);
    if (process.platform === 'darwin') tray.setTitle(view.waiting > 0 ? String(view.waiting) : '');
    tray.setContextMenu(Menu.buildFromTemplate(view.items.map((item) => menuItem(desktop, item))));
  };
  draw();
  gateways.changed.on(draw);
  return tray;
}
