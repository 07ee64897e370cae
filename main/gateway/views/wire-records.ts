// Converts stored records to their form on the control socket. Fields are selected, and no record is sent
// whole, so that no secret leaks.
import { applicantSchema, type Device, isBehind, rightsOf } from '../../membership/devices';
import type { DeviceRequest } from '../../membership/requests';
import type { NodeRequest, PairedNode } from '../../nodes/records';
import { checkWords } from '../../protocol/pairing/check-words';
import { nodeMetaSchema } from '../../protocol/records/nodes';
import { ROLES } from '../../protocol/records/scopes';
import { scopesToApprove } from '../../protocol/records/surface';
import type { Services } from '../services';

export function deviceRequestOnWire(
  { devices, settings }: Pick<Services, 'devices' | 'settings'>,
  request: DeviceRequest & { note?: string },
) {
  const { requestId, applicant, roles, scopes, surface, createdAtMs, expiresAtMs, code, note } = request;
  return {
    requestId,
    ...applicant,
    role: roles[0],
    roles,
    scopes,
    ...surface,
    silent: false,
    isRepair: devices.get(applicant.deviceId) !== undefined,
    ts: createdAtMs,
    expiresAtMs,
    checkWords: checkWords(applicant, settings.current.ownerKey),
    userCode: code?.userCode,
    note,
  };
}

export function deviceOnWire({ presence }: Pick<Services, 'presence'>, device: Device) {
  const { deviceId, kind, approvedVia, createdAtMs, approvedAtMs, lastSeenAtMs, grants } = device;
  const { roles, scopes } = rightsOf(device);
  const tokens = ROLES.flatMap((role) => {
    if (!grants[role]) return [];
    const { tokenId: _tokenId, ...grant } = grants[role];
    return [{ role, ...grant }];
  });
  return {
    ...applicantSchema.parse(device),
    kind,
    role: roles[0],
    roles,
    scopes,
    approvedVia,
    silent: approvedVia === 'ssh',
    createdAtMs,
    approvedAtMs,
    lastSeenAtMs,
    connected: presence.isConnected(deviceId),
    behind: isBehind(device) || undefined,
    suspended: device.suspended && true,
    tokens,
  };
}

export function nodeRequestOnWire(request: NodeRequest) {
  const { requestId, silent, isRepair, ts, commands } = request;
  return {
    requestId,
    ...nodeMetaSchema.parse(request),
    silent,
    isRepair,
    ts,
    requiredApproveScopes: scopesToApprove(commands),
  };
}

export function pairedNodeOnWire(node: PairedNode) {
  const { createdAtMs, approvedAtMs, approvedVia } = node;
  return {
    ...nodeMetaSchema.parse(node),
    createdAtMs,
    approvedAtMs,
    approvedVia,
    silent: approvedVia === 'ssh',
  };
}
