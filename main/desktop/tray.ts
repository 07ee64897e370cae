import { app, Menu, type MenuItemConstructorOptions, nativeImage, Tray } from 'electron';
import type { Watch } from '../client/watch';
import { shippedFile } from '../platform/paths';
import { askedBy } from '../protocol/rights';
import { count, label } from '../protocol/text';
import { describeState } from '../protocol/trouble';
import type { Card } from '../protocol/views';
import type { Desktop } from './channel';

type Parts = Omit<Desktop, 'joining'>;
type Item = MenuItemConstructorOptions;

const CARDS_IN_MENU = 5;
const SEPARATOR: Item = { type: 'separator' };

/** A menu reads `&` as the mark of a shortcut. */
function menuText(text: string): string {
  return label(text, 90).replaceAll('&', '&&');
}

function fact(text: string): Item {
  return { label: menuText(text), enabled: false };
}

/** On macOS a name that ends in Template makes the system tint the icon. */
function icon(state: 'idle' | 'waiting' | 'trouble') {
  return nativeImage.createFromPath(
    shippedFile('assets', 'tray', `${state}${process.platform === 'darwin' ? 'Template' : ''}.png`),
  );
}

/** The icon and its menu. Every action is in the menu, since some desktops never pass on a click. */
export function showTray(parts: Parts): void {
  const tray = new Tray(icon('idle'));
  tray.on('click', () => process.platform === 'darwin' || parts.window.show());
  let drawn = '';
  const draw = () => {
    const { gateways } = parts;
    const waiting = gateways
      .all()
      .flatMap((watch) => watch.cards.map((card) => ({ watch, card })))
      .sort((a, b) => a.card.createdAtMs - b.card.createdAtMs);
    const troubles = gateways.all().flatMap((watch) => troublesOf(parts, watch));
    const items = menuItems(parts, waiting, troubles);
    // Replacing the menu closes it on some desktops, so it is replaced only when it would differ.
    const drawing = JSON.stringify([
      items,
      waiting.slice(0, CARDS_IN_MENU).map(({ card }) => card.requestId),
    ]);
    if (drawing === drawn) return;
    drawn = drawing;
    tray.setImage(icon(waiting.length > 0 ? 'waiting' : troubles.length > 0 ? 'trouble' : 'idle'));
    tray.setToolTip(waiting.length > 0 ? `Clawdia: ${count(waiting.length, 'request')} waiting` : 'Clawdia');
    if (process.platform === 'darwin') tray.setTitle(waiting.length > 0 ? String(waiting.length) : '');
    tray.setContextMenu(Menu.buildFromTemplate(items));
  };
  draw();
  parts.gateways.changed.on(draw);
}

function troublesOf({ gateways, window }: Parts, watch: Watch): Item[] {
  const status = gateways.stateOf(watch);
  const lost =
    'fault' in status
      ? [`${watch.connection.name}: ${status.state === 'failed' ? describeState(status) : 'Reconnecting'}`]
      : [];
  return [...lost, ...(watch.status?.faults.map(({ message }) => message) ?? [])].map((text) => ({
    label: menuText(`⚠ ${text}`),
    click: () => void gateways.choose(watch.connection.endpoint).finally(() => window.show('requests')),
  }));
}

function cardItems({ gateways, decisions }: Parts, watch: Watch, card: Card): Item[] {
  const decide = (work: () => Promise<unknown>) => () =>
    void (async () => work())().catch((error) => decisions.report(error));
  const where = gateways.all().length > 1 ? `, at ${watch.connection.name}` : '';
  const grants =
    card.collections?.length && watch.status?.clawdia?.vaultSetUp
      ? [fact(`Gets the secrets in ${card.collections.join(', ')}`)]
      : [];
  return [
    fact(`${label(card.displayName, 40)}${card.remoteIp ? ` from ${card.remoteIp}` : ''}${where}`),
    ...(card.checkWords ? [fact(card.checkWords)] : []),
    ...askedBy(card)
      .filter(({ dangerous }) => dangerous || card.kind === 'node')
      .map(({ text, dangerous }) => fact(dangerous ? `⚠ ${text}` : text)),
    ...grants,
    {
      label: menuText(`Approve ${label(card.displayName, 40)}`),
      click: decide(() => watch.operator.approve(card)),
    },
    { label: 'Reject', click: decide(() => watch.operator.reject(card)) },
    SEPARATOR,
  ];
}

function menuItems(parts: Parts, waiting: { watch: Watch; card: Card }[], troubles: Item[]): Item[] {
  const { window, gateways, decisions } = parts;
  const current = gateways.all().find(({ connection }) => connection.endpoint === gateways.current);
  const pairingPaused = current?.status?.pairingPaused === true;
  const more = waiting.length - CARDS_IN_MENU;
  const ours: Item[] = [
    { label: 'Add a device…', click: () => window.show('add') },
    { label: 'Add my phone…', click: () => window.show('add/phone') },
    { label: 'Type a code…', click: () => window.show('add/code') },
    {
      label: 'Pause pairing',
      type: 'checkbox',
      checked: pairingPaused,
      click: () =>
        void current?.operator
          .call('settings.set', { pairingPaused: !pairingPaused })
          .catch((error) => decisions.report(error)),
    },
  ];
  return [
    ...(waiting.length === 0
      ? [fact('No requests waiting'), SEPARATOR]
      : waiting.slice(0, CARDS_IN_MENU).flatMap(({ watch, card }) => cardItems(parts, watch, card))),
    ...(more > 0
      ? [{ label: `${count(more, 'more request')}…`, click: () => window.show('requests') }, SEPARATOR]
      : []),
    ...troubles,
    { label: 'Open Clawdia', click: () => window.show() },
    ...(current?.status?.clawdia ? ours : []),
    SEPARATOR,
    { label: 'Quit', click: () => app.quit() },
  ];
}
