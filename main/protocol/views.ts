// What the gateway shows to people: the same shapes for the tray, the window, the phone and the CLI.

import type { Surface } from './surface';
import { csvLine } from './text';
import type { Fault } from './trouble';

/** One machine's open question. */
export interface Card {
  /** `device` asks to be admitted; `node` is admitted, and asks for its surface to be approved. */
  kind: 'device' | 'node';
  requestId: string;
  deviceId: string;
  displayName: string;
  platform: string;
  remoteIp?: string;
  publicKey?: string;
  ageRecipient?: string;
  checkWords?: string;
  userCode?: string;
  roles: string[];
  scopes: string[];
  surface: Surface;
  /** What is new, where a surface was approved before. */
  added?: Surface;
  history?: 'member' | 'revoked';
  /** What approving grants unless the owner says otherwise. Absent where nothing can be granted. */
  collections?: string[];
  silent?: boolean;
  /** Why this request was not approved silently. */
  note?: string;
  createdAtMs: number;
  expiresAtMs?: number;
}

export interface Inbox {
  cards: Card[];
  /** The collections that an approval can grant. */
  collections: string[];
  /** The gateway's time, so that countdowns are right on a screen whose clock is not. */
  now: number;
}

export interface Vitals {
  capabilities: string[];
  ramFreeMb: number;
  load: number;
  /** Recent heartbeats, oldest first. */
  history: { ramFreeMb: number; load: number }[];
}

export interface DeviceRow {
  deviceId: string;
  displayName: string;
  kind: 'machine' | 'browser';
  platform: string;
  remoteIp?: string;
  roles: string[];
  scopes: string[];
  approvedVia: string;
  approvedAtMs?: number;
  lastSeenAtMs?: number;
  connected: boolean;
  /** The gateway's own machine. */
  local: boolean;
  /** Approved over SSH, with no click. */
  silent: boolean;
  vault?: { collections: string[]; waiting: boolean };
  vitals?: Vitals;
}

export interface Page<Row> {
  rows: Row[];
  total: number;
}

export interface AuditEntry {
  id: number;
  at: number;
  action: string;
  subject: string;
  subjectName: string;
  actor: string;
  via: string;
  detail: string;
}

export function auditCsv(entries: AuditEntry[]): string {
  const lines = entries.map(({ at, action, subject, subjectName, actor, via, detail }) => [
    new Date(at).toISOString(),
    action,
    subject,
    subjectName,
    actor,
    via,
    detail,
  ]);
  return [['time', 'action', 'subject', 'name', 'actor', 'via', 'detail'], ...lines].map(csvLine).join('');
}

function matchesSearch(row: DeviceRow, search: string): boolean {
  const fields = [
    row.displayName,
    row.deviceId,
    row.platform,
    row.remoteIp,
    ...(row.vitals?.capabilities ?? []),
  ];
  return fields.some((field) => field?.toLowerCase().includes(search.toLowerCase()));
}

export interface NetworkView {
  /** The address to give to other machines: the public one, else the one on the network, else loopback. */
  url: string;
  listening: boolean;
  /** True where another machine can reach `url`. */
  reachable: boolean;
  /** Set where `url` has the gateway's self-signed certificate. */
  pin?: string;
  fingerprint?: string;
  addresses: { address: string; name: string }[];
}

export interface GatewayStatus {
  product: 'clawdia' | 'openclaw';
  version: string;
  /** The caller's own scopes. */
  scopes: readonly string[];
  pairingPaused: boolean;
  /** What needs the owner's attention. */
  faults: Fault[];
  /** Absent from another product's gateway. */
  clawdia?: {
    mode: 'full' | 'pairing';
    now: number;
    url: string;
    network: NetworkView;
    database: string;
    ownerKey?: string;
    /** The gateway's own process can sign as an owner. */
    ownerAtHand: boolean;
    vaultSetUp: boolean;
    paired: number;
    connected: number;
  };
}

/** Methods that cannot be undone. A browser confirms them with a passkey. */
const DESTRUCTIVE = [
  'device.pair.remove',
  'device.token.revoke',
  'device.token.rotate',
  'node.pair.remove',
  'gateway.rotateKey',
] as const;

export function isDestructive(method: string): boolean {
  return DESTRUCTIVE.some((name) => name === method);
}

/** Oldest first, so that a newcomer never moves a card. A machine's surface waits behind its admission. */
export function onePerMachine(devices: Card[], nodes: Card[]): Card[] {
  const asking = new Set(devices.map(({ deviceId }) => deviceId));
  return [...devices, ...nodes.filter(({ deviceId }) => !asking.has(deviceId))].sort(
    (a, b) => a.createdAtMs - b.createdAtMs,
  );
}

export function pageOf(rows: DeviceRow[], { search = '', offset = 0, limit = 50 }): Page<DeviceRow> {
  const found = search ? rows.filter((row) => matchesSearch(row, search)) : rows;
  found.sort((a, b) => Number(b.local) - Number(a.local) || (b.approvedAtMs ?? 0) - (a.approvedAtMs ?? 0));
  return { rows: found.slice(offset, offset + limit), total: found.length };
}
