// Human-readable descriptions of devices, for the window and the tray.

import { wholeOf } from '../protocol/records/halves';
import type { DeviceRow } from '../protocol/records/views';
import { label, shortId, timeAgo } from '../protocol/text/text';

export interface Named {
  deviceId: string;
  displayName: string;
}

/** A device's name, with the start of its id where another device has that name too. */
export function distinctName({ deviceId, displayName }: Named, sharedNames: string[] = []): string {
  const name = label(displayName);
  return sharedNames.includes(name.toLowerCase()) ? `${name} (${shortId(deviceId)})` : name;
}

export function describePresence(
  { connected, local, lastSeenAtMs, suspendedAtMs, roles }: DeviceRow,
  now?: number,
): string {
  if (suspendedAtMs !== undefined) return 'Suspended';
  if (roles.length === 0) return 'Must be approved again';
  if (connected) return 'Online';
  if (local) return 'Its agent is not running';
  return lastSeenAtMs && now ? `Last seen ${timeAgo(lastSeenAtMs, now)}` : 'Offline';
}

/** What a machine uses. A half is not named where its collection is, since people see the two as one. */
export function describeUse(vault?: { collections: string[]; use?: string[] }): string | undefined {
  const { collections = [], use = [] } = vault ?? {};
  const isHalfOf = (wholes: string[]) => (name: string) => wholes.includes(wholeOf(name) ?? '');
  const named = use.filter((name) => !isHalfOf([...collections, ...use])(name));
  return (
    [...(use.some(isHalfOf(collections)) ? ['its protected keys'] : []), ...named].join(', ') || undefined
  );
}

/** Describes a device's rights and access as a list of short phrases. */
export function describeStanding({ kind, local, roles, scopes, vault, mayGrant }: DeviceRow): string[] {
  const manages = scopes.includes('operator.admin')
    ? 'Has full control'
    : roles.includes('operator') && (kind === 'browser' ? 'Approves devices' : 'Helps to manage the gateway');
  return [
    local ? 'The gateway’s machine' : manages,
    vault?.waiting && 'Waiting for secrets',
    !local && vault && vault.collections.length > 0 && `Reads ${vault.collections.join(', ')}`,
    vault?.use && `Uses ${describeUse(vault)}${vault.paused ? ' (paused)' : ''}`,
    mayGrant && `Hands out ${mayGrant.join(', ') || 'no secrets'}`,
  ].filter((text) => typeof text === 'string');
}

const SYSTEMS = new Map(
  Object.entries({ darwin: 'macOS', macos: 'macOS', linux: 'Linux', win32: 'Windows', windows: 'Windows' }),
);

export function systemName(platform: string): string {
  return SYSTEMS.get(platform) ?? label(platform);
}

const PROGRAMS = new Map(
  Object.entries({
    shell: 'Shell commands',
    'claude-code': 'Claude Code',
    codex: 'Codex',
    openclaw: 'OpenClaw',
  }),
);
export const USUAL_HARNESSES = [...PROGRAMS.keys()];

export function harnessName(id: string): string {
  return PROGRAMS.get(id) ?? label(id);
}
