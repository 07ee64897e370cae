// Our own listing methods, made out of OpenClaw's, so that the same screens and commands work on its gateway.
import * as z from 'zod';
import { ClawdiaError } from '../protocol/errors';
import { labelField } from '../protocol/fields';
import { parseAs } from '../protocol/json';
import { pick } from '../protocol/pick';
import { NO_SURFACE, surfaceBeyond, surfaceFields, surfaceOf } from '../protocol/surface';
import { label, shortId } from '../protocol/text';
import {
  type Card,
  type DeviceRow,
  type GatewayStatus,
  type Inbox,
  onePerMachine,
  pageOf,
} from '../protocol/views';
import type { Control } from './control';

const labels = {
  displayName: labelField.optional(),
  platform: labelField.default(''),
  remoteIp: labelField.optional(),
};
const rights = { roles: z.array(labelField).default([]), scopes: z.array(labelField).default([]) };

const deviceList = z.object({
  pending: z.array(
    z.object({
      requestId: labelField,
      deviceId: labelField,
      ...labels,
      ...rights,
      isRepair: z.boolean().optional(),
      ts: z.number().default(0),
    }),
  ),
  paired: z.array(
    z.object({
      deviceId: labelField,
      ...labels,
      ...rights,
      operatorLabel: labelField.optional(),
      approvedVia: labelField.default('owner'),
      approvedAtMs: z.number().optional(),
      lastSeenAtMs: z.number().optional(),
      connected: z.boolean().default(false),
    }),
  ),
});

const nodeList = z.object({
  pending: z.array(
    z.object({
      requestId: labelField,
      nodeId: labelField,
      ...labels,
      ...surfaceFields,
      silent: z.boolean().optional(),
      isRepair: z.boolean().optional(),
      ts: z.number().default(0),
    }),
  ),
  paired: z.array(z.object({ nodeId: labelField, ...surfaceFields })),
});

async function listDevices(control: Control) {
  return parseAs(deviceList, await control.request('device.pair.list', {}), 'device list');
}

async function inbox(control: Control): Promise<Inbox> {
  const [devices, raw] = await Promise.all([listDevices(control), control.request('node.pair.list', {})]);
  const nodes = parseAs(nodeList, raw, 'node list');
  const ofDevices = devices.pending.map(
    ({ ts, isRepair, displayName, ...request }): Card => ({
      ...request,
      kind: 'device',
      displayName: displayName ?? shortId(request.deviceId),
      surface: NO_SURFACE,
      history: isRepair ? 'member' : undefined,
      createdAtMs: ts,
    }),
  );
  const ofNodes = nodes.pending.map((request): Card => {
    const { requestId, nodeId, displayName, platform, remoteIp, silent, isRepair, ts } = request;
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
  return (await listDevices(control)).paired.map(({ operatorLabel, displayName, ...device }) => ({
    ...device,
    displayName: operatorLabel ?? displayName ?? shortId(device.deviceId),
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

const SHARED_METHODS =
  /^(device\.(pair|token)\.|node\.(pair\.(list|approve|reject|remove)|list|describe|rename|invoke)$|health$)/;

export async function callOpenClaw(control: Control, name: string, params: unknown): Promise<unknown> {
  const { id = '' } = params as { id?: string };
  if (SHARED_METHODS.test(name)) return control.request(name, params);
  if (name === 'gateway.status') return status(control);
  if (name === 'requests.list') return inbox(control);
  if (name === 'requests.find')
    return found(
      pick((await inbox(control)).cards, id, (card) => ({ ids: [card.requestId, card.deviceId] })),
      id,
    );
  if (name === 'devices.page') return pageOf(await rows(control), params as Parameters<typeof pageOf>[1]);
  if (name === 'devices.find')
    return found(
      pick(await rows(control), id, (row) => ({ ids: [row.deviceId], name: row.displayName })),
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
