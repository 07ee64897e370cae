// What the tray shows. The icon, the tooltip and the menu all come from the same lists, so they cannot
// disagree.

import { askedBy } from '../protocol/pairing/rights';
import type { ConnectionState } from '../protocol/records/connection-state';
import type { Card, DeviceRow, GatewayStatus } from '../protocol/records/views';
import { count, label } from '../protocol/text/text';
import { describeState } from './connection';
import { describePresence, distinctName, type Named } from './devices';

const CARDS_IN_MENU = 5;

export interface WatchedGateway {
  endpoint: string;
  name: string;
  state: ConnectionState;
  status?: GatewayStatus;
  cards: Card[];
  awaiting: Named[];
  devices: { rows: DeviceRow[]; total: number };
  exposed: number;
}

export type TrayAction =
  | { does: 'open'; endpoint?: string; place?: string }
  | { does: 'approve' | 'reject'; endpoint: string; card: Card }
  | { does: 'pause'; endpoint: string; paused: boolean }
  | { does: 'quit' };

/** A menu item. One with no action is greyed out, so text that must be legible is given an action. */
export type TrayItem = { text: string; action?: TrayAction; checked?: boolean } | 'separator';

export type TrayIcon = 'idle' | 'waiting' | 'trouble' | 'waiting-trouble';

function opening({ endpoint }: WatchedGateway, place: string, text: string): TrayItem {
  return { text, action: { does: 'open', endpoint, place } };
}

function troublesOf(gateway: WatchedGateway): TrayItem[] {
  const { name, state, status, exposed } = gateway;
  const lost = state.state === 'failed' ? describeState(state) : 'Reconnecting';
  return [
    ...('fault' in state ? [opening(gateway, 'requests', `⚠ ${name}: ${lost}`)] : []),
    ...(status?.faults ?? []).map(({ message, deviceId }) =>
      opening(gateway, deviceId ? `devices/${deviceId}` : 'requests', `⚠ ${message}`),
    ),
    ...(exposed > 0 ? [opening(gateway, 'change', `⚠ ${count(exposed, 'secret')} to change`)] : []),
  ];
}

function cardItems(
  gateway: WatchedGateway,
  card: Card,
  all: { gateway: WatchedGateway; card: Card }[],
  where: string,
): TrayItem[] {
  const { endpoint, status } = gateway;
  const { requestId, displayName, remoteIp, checkWords, collections, namesake } = card;
  const isShared =
    namesake || all.some((other) => other.card !== card && other.card.displayName === displayName);
  const name = distinctName(
    { ...card, displayName: label(displayName, 40) },
    isShared ? [label(displayName, 40).toLowerCase()] : [],
  );
  const facts = [
    `${name}${remoteIp ? ` from ${remoteIp}` : ''}${where}`,
    checkWords,
    ...askedBy(card)
      .filter(({ dangerous }) => dangerous || card.kind === 'node')
      .map(({ text, dangerous }) => (dangerous ? `⚠ ${text}` : text)),
    collections?.length && status?.clawdia?.vaultSetUp && `Gets the secrets in ${collections.join(', ')}`,
  ];
  return [
    ...facts
      .filter((text) => typeof text === 'string')
      .map((text) => opening(gateway, `requests/${requestId}`, text)),
    { text: `Approve ${name}`, action: { does: 'approve', endpoint, card } },
    { text: 'Reject', action: { does: 'reject', endpoint, card } },
  ];
}

function deviceItems(gateway: WatchedGateway): TrayItem[] {
  const { rows, total } = gateway.devices;
  const item = (device: DeviceRow) => {
    const name = distinctName(device, gateway.status?.clawdia?.sharedNames);
    return opening(
      gateway,
      `devices/${device.deviceId}`,
      `${device.connected ? '●' : '○'} ${name}: ${describePresence(device)}`,
    );
  };
  const more = total - rows.length;
  return [
    ...rows.filter(({ local }) => !local).map(item),
    ...(more > 0 ? [opening(gateway, 'devices', `${count(more, 'more device')}…`)] : []),
  ];
}

function ownItems(gateway: WatchedGateway): TrayItem[] {
  const paused = gateway.status?.pairingPaused === true;
  return [
    opening(gateway, 'add', 'Add a device…'),
    opening(gateway, 'add/phone', 'Add my phone…'),
    opening(gateway, 'add/code', 'Type a code…'),
    {
      text: 'Pause pairing',
      checked: paused,
      action: { does: 'pause', endpoint: gateway.endpoint, paused: !paused },
    },
  ];
}

/** `current` is the endpoint of the gateway that the window shows. */
export function trayView(gateways: WatchedGateway[], current: string) {
  const chosen = gateways.find(({ endpoint }) => endpoint === current);
  const troubles = gateways.flatMap(troublesOf);
  const cards = gateways
    .flatMap((gateway) => gateway.cards.map((card) => ({ gateway, card })))
    .sort((a, b) => a.card.createdAtMs - b.card.createdAtMs);
  const asking = gateways.flatMap((gateway) =>
    gateway.awaiting.map((device) =>
      opening(
        gateway,
        'requests',
        `${distinctName(device, gateway.status?.clawdia?.sharedNames)} is waiting for secrets…`,
      ),
    ),
  );
  const waiting = cards.length + asking.length;
  const more = waiting - Math.min(cards.length, CARDS_IN_MENU) - Math.min(asking.length, CARDS_IN_MENU);
  const groups: TrayItem[][] = [
    troubles,
    ...cards
      .slice(0, CARDS_IN_MENU)
      .map(({ gateway, card }) =>
        cardItems(gateway, card, cards, gateways.length > 1 ? `, at ${gateway.name}` : ''),
      ),
    asking.slice(0, CARDS_IN_MENU),
    more > 0
      ? [{ text: `${count(more, 'more request')}…`, action: { does: 'open', place: 'requests' } }]
      : [],
    waiting === 0 && chosen?.status ? [{ text: 'No requests waiting' }] : [],
    chosen ? deviceItems(chosen) : [],
    [
      { text: 'Open Clawdia', action: { does: 'open' } },
      ...(chosen?.status?.clawdia ? ownItems(chosen) : []),
    ],
    [{ text: 'Quit', action: { does: 'quit' } }],
  ];
  const icon: TrayIcon =
    troubles.length > 0 ? (waiting > 0 ? 'waiting-trouble' : 'trouble') : waiting > 0 ? 'waiting' : 'idle';
  const summary = [
    waiting > 0 && `${count(waiting, 'request')} waiting`,
    troubles.length > 0 && `${count(troubles.length, 'thing')} to look at`,
  ].filter(Boolean);
  return {
    icon,
    waiting,
    tooltip: summary.length > 0 ? `Clawdia: ${summary.join(', ')}` : 'Clawdia',
    items: groups
      .filter((group) => group.length > 0)
      .flatMap((group, index): TrayItem[] => (index > 0 ? ['separator', ...group] : group)),
  };
}
