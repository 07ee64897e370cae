import { type Device, grantLimitOf, isBehind, mustAskAgain, rightsOf } from '../../membership/devices';
import type { DeviceRequest } from '../../membership/requests';
import type { NodeRequest } from '../../nodes/records';
import { LIMITS, TIMES } from '../../protocol/limits';
import { onePerMachine } from '../../protocol/pairing/card-order';
import { checkWords } from '../../protocol/pairing/check-words';
import { surfaceBeyond, surfaceOf } from '../../protocol/records/surface';
import type { Card, DeviceRow } from '../../protocol/records/views';
import { unlessEmpty } from '../../protocol/text/groups';
import { label, shortId } from '../../protocol/text/text';
import type { Actor } from '../../storage/audit';
import { isSetUp } from '../../vault/state';
import type { Hub } from '../hub';

type Parts = Pick<Hub, 'admission' | 'devices' | 'nodes' | 'presence' | 'requests' | 'settings' | 'vault'>;

/**
 * Indexes the member machines by lower-case name. If several share a name, the one seen least recently is
 * chosen, as it is the likeliest to be dead.
 */
function machinesByName({
  devices,
  presence,
  vault,
}: Pick<Hub, 'devices' | 'presence' | 'vault'>): Map<string, Device> {
  const liveness = ({ deviceId, lastSeenAtMs = 0 }: Device) =>
    deviceId === vault.localDeviceId
      ? Number.MAX_VALUE
      : presence.isConnected(deviceId)
        ? Number.MAX_SAFE_INTEGER
        : lastSeenAtMs;
  const byName = new Map<string, Device>();
  for (const device of devices.members()) {
    const other = byName.get(device.displayName.toLowerCase());
    if (device.kind === 'machine' && (!other || liveness(device) < liveness(other)))
      byName.set(device.displayName.toLowerCase(), device);
  }
  return byName;
}

export function deviceCard(
  services: Parts,
  request: DeviceRequest & { note?: string },
  viewer: Actor,
  byName = machinesByName(services),
): Card {
  const { devices, settings, admission, presence, vault } = services;
  const { requestId, applicant, roles, scopes, surface, createdAtMs, expiresAtMs, code, note } = request;
  const { deviceId, displayName, platform, remoteIp, publicKey, ageRecipient } = applicant;
  const known = devices.get(deviceId);
  const usual = admission.usualAccess(applicant, viewer);
  const namesake = devices.member(deviceId) ? undefined : byName.get(displayName.toLowerCase());
  return {
    kind: 'device',
    requestId,
    deviceId,
    // A member is shown under the name that the owner knows, not the name in its request.
    displayName: devices.member(deviceId)?.displayName ?? displayName,
    platform,
    remoteIp,
    publicKey,
    ageRecipient,
    roles,
    scopes,
    surface,
    note,
    createdAtMs,
    expiresAtMs,
    checkWords: checkWords(applicant, settings.current.ownerKey),
    userCode: code?.userCode,
    history: known && (known.revokedAtMs === undefined ? 'member' : 'revoked'),
    returning: mustAskAgain(known) || undefined,
    namesake: namesake && {
      deviceId: namesake.deviceId,
      connected: presence.isConnected(namesake.deviceId),
      lastSeenAtMs: namesake.lastSeenAtMs,
      needed:
        namesake.deviceId === vault.localDeviceId || vault.recipientOf(namesake)?.signingKey !== undefined,
    },
    collections: usual?.collections,
    use: unlessEmpty(usual?.use ?? []),
  };
}

export function nodeCard({ devices, nodes }: Pick<Hub, 'devices' | 'nodes'>, request: NodeRequest): Card {
  const { requestId, nodeId, ts } = request;
  const device = devices.member(nodeId);
  const approved = nodes.get(nodeId);
  return {
    kind: 'node',
    requestId,
    deviceId: nodeId,
    roles: ['node'],
    scopes: [],
    // A member is shown under the name that the owner knows, not the name in its request.
    displayName: device?.displayName ?? request.displayName ?? shortId(nodeId),
    platform: device?.platform ?? request.platform ?? '',
    remoteIp: device?.remoteIp ?? request.remoteIp,
    surface: surfaceOf(request),
    added: approved && surfaceBeyond(request, approved),
    history: device && 'member',
    silent: nodes.mayBeSilent(request),
    createdAtMs: ts,
    expiresAtMs: ts + TIMES.request,
  };
}

export function cards(services: Parts, viewer: Actor): Card[] {
  const { requests, nodes } = services;
  const ofNodes = nodes.store.fault ? [] : nodes.pending().map((request) => nodeCard(services, request));
  const pending = requests.pending();
  const byName = pending.length > 0 ? machinesByName(services) : undefined;
  return onePerMachine(
    pending.map((request) => deviceCard(services, request, viewer, byName)),
    ofNodes,
  );
}

/** The members that wait for an owner to give them secrets. */
export function awaitingSecrets({ devices, vault }: Pick<Hub, 'devices' | 'vault'>) {
  if (!vault.enabled || !isSetUp(vault.store.state)) return [];
  return devices
    .members()
    .filter((device) => !device.suspended && device.wanted.length + vault.use.wantedBy(device).length > 0)
    .slice(0, LIMITS.pageRows)
    .map(({ deviceId, displayName, kind }) => ({ deviceId, displayName, kind }));
}

/** Returns the display names, in lower case, that two or more of these devices share. */
export function sharedNames(devices: Device[]): string[] {
  const [seen, shared] = [new Set<string>(), new Set<string>()];
  for (const { displayName } of devices) {
    const name = displayName.toLowerCase();
    (seen.has(name) ? shared : seen).add(name);
  }
  return [...shared].slice(0, LIMITS.pageRows);
}

export function accessOf(vault: Hub['vault'], device: Device | undefined) {
  return {
    collections: vault.heldBy(device),
    use: unlessEmpty(vault.use.usedBy(device)),
    waiting: device !== undefined && device.wanted.length + vault.use.wantedBy(device).length > 0,
    ...device?.useLimit,
  };
}

export function deviceRow(
  { presence, vault, nodes, tunnels }: Pick<Hub, 'nodes' | 'presence' | 'tunnels' | 'vault'>,
  device: Device,
): DeviceRow {
  const {
    deviceId,
    displayName,
    kind,
    platform,
    remoteIp,
    approvedVia,
    approvedAtMs,
    lastSeenAtMs,
    ageRecipient,
  } = device;
  return {
    deviceId,
    displayName,
    kind,
    platform,
    remoteIp,
    approvedVia,
    approvedAtMs,
    lastSeenAtMs,
    ...rightsOf(device),
    connected: presence.isConnected(deviceId),
    local: deviceId === vault.localDeviceId,
    silent: approvedVia === 'ssh' || (!nodes.store.fault && nodes.get(deviceId)?.approvedVia === 'ssh'),
    vault: vault.enabled && ageRecipient ? accessOf(vault, device) : undefined,
    mayGrant: vault.enabled ? grantLimitOf(device) : undefined,
    vitals: presence.vitals(deviceId),
    version: device.version && label(device.version),
    behind: isBehind(device) || undefined,
    tunnel: tunnels.viewOf(device),
    suspendedAtMs: device.suspended?.atMs,
  };
}
