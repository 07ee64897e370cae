import type { MethodName } from '../../protocol/methods/table';

/**
 * The gateway methods that the window may call directly. Anything that signs, decrypts or destroys has its
 * own IPC channel instead. A screen that calls any other method does not compile.
 */
export const WINDOW_METHODS = [
  'gateway.status',
  'requests.list',
  'requests.find',
  'devices.page',
  'device.pair.rename',
  'node.pair.repair',
  'invites.create',
  'invites.list',
  'invites.cancel',
  'browsers.invite',
  'settings.get',
  'settings.set',
  'audit.list',
  'vault.recipients',
  'vault.exposed',
  'devices.find',
  'broker.log',
  'broker.hours',
  'broker.limit',
  'sessions.plan',
  'sessions.list',
  'sessions.get',
  'sessions.output',
  'sessions.cancel',
  'devices.suspend',
  'devices.unsuspend',
  'invites.outcome',
  'vault.decline',
  'vault.accessLog',
  'vault.fetchedBy',
] as const satisfies MethodName[];

export type WindowMethod = (typeof WINDOW_METHODS)[number];
