import { nodeError } from '../../fleet/invocations';
import { liveGrant } from '../../membership/devices';
import { metaOf } from '../../nodes/nodes';
import type { NodeRequest } from '../../nodes/records';
import { unknownNode } from '../../nodes/rules';
import { ClawdiaError } from '../../protocol/errors';
import { parseJson } from '../../protocol/json';
import type { nodeContracts } from '../../protocol/methods/nodes';
import { NO_SURFACE, scopeToInvoke, surfaceOf } from '../../protocol/records/surface';
import { findNamed } from '../../protocol/text/find-named';
import { authorise } from '../calls/authorise';
import type { Handlers } from '../calls/method';
import type { Hub } from '../hub';
import { nodeRequestOnWire, pairedNodeOnWire } from '../views/wire-records';

type Parts = Pick<Hub, 'clock' | 'devices' | 'invocations' | 'nodes' | 'presence'>;

function nodeInfo(
  { nodes, devices, presence, invocations }: Pick<Hub, 'devices' | 'invocations' | 'nodes' | 'presence'>,
  nodeId: string,
  request: NodeRequest | undefined,
) {
  const node = nodes.get(nodeId);
  const device = devices.member(nodeId);
  return {
    ...(device && metaOf(device, NO_SURFACE)),
    ...(node && pairedNodeOnWire(node)),
    nodeId,
    ...surfaceOf(node ?? NO_SURFACE),
    displayName: node?.displayName ?? device?.displayName ?? request?.displayName,
    paired: Boolean(node ?? liveGrant(device, 'node')),
    connected: presence.isConnected(nodeId),
    connectedAtMs: invocations.socketsOf(nodeId)[0]?.connectedAtMs,
    lastSeenAtMs: device?.lastSeenAtMs,
    approvalState: node ? 'approved' : request ? 'pending-approval' : 'unapproved',
    capabilities: presence.latest(nodeId)?.heartbeat.capabilities ?? [],
    ...(request && {
      pendingRequestId: request.requestId,
      pendingDeclaredCaps: request.caps,
      pendingDeclaredCommands: request.commands,
    }),
  };
}

function nodeInfos(hub: Parts) {
  const requests = new Map(hub.nodes.pending().map((request) => [request.nodeId, request]));
  const ids = new Set([
    ...hub.nodes.paired().map(({ nodeId }) => nodeId),
    ...requests.keys(),
    ...hub.invocations.connectedIds(),
  ]);
  return [...ids].map((nodeId) => nodeInfo(hub, nodeId, requests.get(nodeId)));
}

export const nodeMethods: Handlers<typeof nodeContracts, Parts> = {
  'node.pair.request': async ({ silent, ...meta }, { hub, caller }) => {
    const { request, created } = await hub.nodes.request(caller, meta, silent);
    return { status: 'pending', request: nodeRequestOnWire(request), created };
  },

  'node.pair.list': (_, { hub }) => ({
    pending: hub.nodes.pending().map(nodeRequestOnWire),
    paired: hub.nodes.paired().map(pairedNodeOnWire),
  }),

  'node.pair.approve': async ({ requestId, vouched }, { hub, caller }) => {
    const { request, node, token } = await hub.nodes.approve(caller, requestId, vouched);
    return { requestId, node: { ...pairedNodeOnWire(node), token: request.byNode ? undefined : token } };
  },

  'node.pair.reject': async ({ requestId }, { hub, caller }) => {
    const { nodeId } = await hub.nodes.reject(caller, requestId);
    return { requestId, nodeId };
  },

  'node.pair.verify': ({ nodeId, token }, { hub }) => {
    const node = hub.nodes.verify(nodeId, token);
    return node ? { ok: true, node: pairedNodeOnWire(node) } : { ok: false };
  },

  'node.pair.token': (_, { hub, caller }) => {
    const nodeId = caller.deviceId ?? '';
    const token = hub.nodes.tokenOf(nodeId);
    if (!token)
      throw new ClawdiaError(
        'NOT_FOUND',
        'This gateway has issued this node no token.',
        'Call node.pair.request, and wait for its approval.',
      );
    return { nodeId, token };
  },

  'node.pair.remove': async (params, { hub, caller }) => {
    const { nodeId } = await hub.nodes.remove(caller, params.nodeId);
    return { nodeId };
  },

  'node.pair.repair': async (_, { hub, caller }) => ({ keptAs: await hub.nodes.repair(caller) }),

  'node.rename': async ({ nodeId, displayName }, { hub, caller }) => {
    const node = await hub.nodes.rename(caller, nodeId, displayName);
    return { nodeId: node.nodeId, displayName };
  },

  'node.list': (_, { hub }) => ({
    ts: hub.clock.now(),
    nodes: nodeInfos(hub),
  }),

  'node.describe': (params, { hub }) => {
    const node = findNamed(nodeInfos(hub), params.nodeId, ({ nodeId, displayName }) => ({
      ids: [nodeId],
      name: displayName,
    }));
    if (!node) throw unknownNode(params.nodeId);
    return { ts: hub.clock.now(), ...node };
  },

  'node.invoke': async (call, { hub, caller }) => {
    const { nodeId, command } = call;
    authorise(caller, [scopeToInvoke(command)]);
    const { ok, error, payload, payloadJSON } = await hub.invocations.invoke(caller, call);
    if (!ok) throw nodeError(error?.code ?? 'UNAVAILABLE', error?.message ?? 'The node reported a failure.');
    return {
      ok,
      nodeId,
      command,
      payload: payloadJSON ? parseJson(payloadJSON) : payload,
      payloadJSON: payloadJSON ?? (payload === undefined ? null : JSON.stringify(payload)),
    };
  },

  'node.invoke.result': ({ id, nodeId: _claimed, ...result }, { hub, caller }) =>
    hub.invocations.answer(caller.deviceId ?? '', id, result) ? { ok: true } : { ok: true, ignored: true },
};
