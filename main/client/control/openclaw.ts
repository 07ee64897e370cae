// Emulates Clawdia's listing methods with OpenClaw's, so that the same screens and commands work on an
// OpenClaw gateway.

import { ClawdiaError } from '../../protocol/errors';
import { CONTRACTS, type MethodName, type ResultOf } from '../../protocol/methods/table';
import { onePerMachine } from '../../protocol/pairing/card-order';
import { pageOf } from '../../protocol/records/device-page';
import { NO_SURFACE, surfaceBeyond, surfaceOf } from '../../protocol/records/surface';
import type { Card, DeviceRow, GatewayStatus, Inbox } from '../../protocol/records/views';
import { findNamed } from '../../protocol/text/find-named';
import { label, shortId } from '../../protocol/text/text';
import type { Control } from './control';

function labelsOf(device: ResultOf<'device.pair.list'>['paired'][number]) {
  const {
    deviceId,
    displayName = shortId(deviceId),
    platform = '',
    remoteIp,
    roles = [],
    scopes = [],
  } = device;
  return { deviceId, displayName, platform, remoteIp, roles, scopes };
}

async function inbox(control: Control): Promise<Inbox> {
  const [devices, nodes] = await Promise.all([
    control.call('device.pair.list', {}),
    control.call('node.pair.list', {}),
  ]);
  const ofDevices = devices.pending.map(
    (request): Card => ({
      ...labelsOf(request),
      kind: 'device',
      requestId: request.requestId,
      surface: NO_SURFACE,
      history: request.isRepair ? 'member' : undefined,
      createdAtMs: request.ts ?? 0,
    }),
  );
  const ofNodes = nodes.pending.map((request): Card => {
    const { requestId, nodeId, displayName, platform = '', remoteIp, silent, isRepair, ts = 0 } = request;
    const approved = nodes.paired.find((node) => node.nodeId === nodeId);
    const admitted = devices.paired.some(({ deviceId }) => deviceId === nodeId);
    return {
      kind: 'node',
      requestId,
      deviceId: nodeId,
      displayName: displayName ?? shortId(nodeId),
      platform,
      remoteIp,
      roles: ['node'],
      scopes: [],
      surface: surfaceOf(request),
      added: approved && surfaceBeyond(request, approved),
      history: admitted ? 'member' : undefined,
      silent: Boolean(silent && admitted && !approved && !isRepair),
      createdAtMs: ts,
    };
  });
  return { cards: onePerMachine(ofDevices, ofNodes), collections: [], now: Date.now() };
}

async function rows(control: Control): Promise<DeviceRow[]> {
  return (await control.call('device.pair.list', {})).paired.map((device) => ({
    ...labelsOf({ ...device, displayName: device.operatorLabel ?? device.displayName }),
    approvedVia: device.approvedVia ?? 'owner',
    approvedAtMs: device.approvedAtMs,
    lastSeenAtMs: device.lastSeenAtMs,
    connected: device.connected ?? false,
    kind: 'machine',
    local: false,
    silent: false,
  }));
}

function status({ hello }: Control): GatewayStatus {
  return {
    product: 'openclaw',
    version: label(hello.server?.version ?? ''),
    scopes: hello.auth?.scopes ?? [],
    pairingPaused: false,
    faults: [],
  };
}

function found<T>(match: T | undefined, id: string): T {
  if (match) return match;
  throw new ClawdiaError(
    'NOT_FOUND',
    `Nothing on that gateway matches "${label(id)}".`,
    '`clawdia devices list` shows what is there.',
  );
}

export async function callOpenClaw(control: Control, name: MethodName, params: unknown): Promise<unknown> {
  const { id = '' } = params as { id?: string };
  if (CONTRACTS[name].openclaw === 'same') return control.call(name, params as never);
  if (name === 'gateway.status') return status(control);
  if (name === 'requests.list') return inbox(control);
  if (name === 'requests.find')
    return found(
      findNamed((await inbox(control)).cards, id, (card) => ({ ids: [card.requestId, card.deviceId] })),
      id,
    );
  if (name === 'devices.page') return pageOf(await rows(control), params as Parameters<typeof pageOf>[1]);
  if (name === 'devices.find')
    return found(
      findNamed(await rows(control), id, (row) => ({ ids: [row.deviceId], name: row.displayName })),
      id,
    );
  throw notOnOpenClaw();
}

export function notOnOpenClaw(): ClawdiaError {
  return new ClawdiaError(
    'MODE_DISABLED',
    'An OpenClaw gateway cannot do this.',
    'Choose a Clawdia gateway with --gateway.',
  );
}
