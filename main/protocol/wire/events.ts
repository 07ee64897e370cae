import type { Scope } from '../records/scopes';

/** Each broadcast event, with the scope that a client needs to receive it. */
export const BROADCASTS = {
  'device.pair.requested': 'operator.pairing',
  'device.pair.resolved': 'operator.pairing',
  'device.pair.changed': 'operator.pairing',
  'node.pair.requested': 'operator.pairing',
  'node.pair.resolved': 'operator.pairing',
  'invites.changed': 'operator.pairing',
  'devices.changed': 'operator.read',
  'device.cloned': 'operator.read',
  'settings.changed': 'operator.read',
  'gateway.whereabouts': 'operator.read',
  'vault.changed': 'operator.read',
  'vault.progress': 'operator.read',
  'vault.read': 'operator.admin',
  'broker.used': 'operator.admin',
  'sessions.changed': 'operator.write',
  'audit.changed': 'operator.admin',
} as const satisfies Record<string, Scope>;
export type Broadcast = keyof typeof BROADCASTS;

/** The events after which the list of waiting requests may have changed. */
export const PAIRING_EVENTS = [
  'device.pair.requested',
  'device.pair.resolved',
  'device.pair.changed',
  'node.pair.requested',
  'node.pair.resolved',
] as const satisfies Broadcast[];
