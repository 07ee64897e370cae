import { requireScopes } from '../membership/admission';
import { type Device, type Devices, liveGrant } from '../membership/devices';
import type { Tokens } from '../membership/tokens';
import { Alarm, type Clock } from '../platform/clock';
import { sameSecret, sha256Hex } from '../platform/keys/signing';
import { ClawdiaError } from '../protocol/errors';
import { SECOND, TIMES } from '../protocol/limits';
import { type NodeMeta, nodeMetaSchema } from '../protocol/records/nodes';
import type { Role } from '../protocol/records/scopes';
import { isWider, NO_SURFACE, type Surface, scopesToApprove } from '../protocol/records/surface';
import { findNamed } from '../protocol/text/find-named';
import type { Actor, Audit } from '../storage/audit';
import type { Database } from '../storage/sql/database';
import type { NodeRequest, PairedNode } from './records';
import { NodeRules, unknownNode } from './rules';
import type { NodeStore } from './store';

export function metaOf(device: Device, surface: Surface): NodeMeta {
  const { deviceId: nodeId, displayName, platform, version, deviceFamily, remoteIp } = device;
  return { nodeId, displayName, platform, version, deviceFamily, remoteIp, ...surface };
}

/**
 * Manages which nodes are approved, and with which capabilities and commands (a node's "surface"). The
 * handshake does not depend on it: a device can connect without an entry here.
 */
export class Nodes {
  readonly rules: NodeRules;
  private readonly expiry: Alarm;

  constructor(
    readonly store: NodeStore,
    private readonly parts: {
      database: Database;
      devices: Devices;
      audit: Audit;
      tokens: Tokens;
      clock: Clock;
    },
  ) {
    this.rules = new NodeRules(parts);
    this.expiry = new Alarm(parts.clock, () => void this.sweep());
    store.changed.on(() => this.armExpiry());
    store.loaded.on(() => this.dropRevoked().catch(() => {}));
  }

  /** Newest first. */
  pending(): NodeRequest[] {
    return [...this.store.tables.pending.values()]
      .filter((request) => !this.rules.lapsed(request))
      .sort((a, b) => b.ts - a.ts);
  }

  paired(): PairedNode[] {
    return [...this.store.tables.paired.values()].sort((a, b) => b.approvedAtMs - a.approvedAtMs);
  }

  get(nodeId: string): PairedNode | undefined {
    return this.rules.isRevoked(nodeId) ? undefined : this.store.tables.paired.get(nodeId);
  }

  find(typed: string): PairedNode {
    const node =
      this.get(typed) ??
      findNamed(this.paired(), typed, ({ nodeId, displayName }) => ({ ids: [nodeId], name: displayName }));
    if (!node) throw unknownNode(typed);
    return node;
  }

  findRequest(typed: string): NodeRequest {
    const request = findNamed(this.pending(), typed, ({ requestId, nodeId }) => ({
      ids: [requestId, nodeId],
    }));
    if (request) return request;
    throw this.rules.whyNotOpen(typed);
  }

  /** Returns the node if the token is its own, and its device is not suspended. */
  verify(nodeId: string, token: string): PairedNode | undefined {
    const node = this.holderOf(nodeId, token);
    return node && !this.parts.devices.get(nodeId)?.suspended ? node : undefined;
  }

  /**
   * Derives the node's current token again. Returns undefined unless this gateway's signing key issued it.
   */
  tokenOf(nodeId: string): string | undefined {
    const salt = this.get(nodeId)?.tokenSalt;
    const token = salt && this.rules.deriveToken(nodeId, salt);
    return token && this.holderOf(nodeId, token) ? token : undefined;
  }

  /** Opens a request for a node's surface. An operator may ask for any node, and a node only for itself. */
  request(
    actor: Actor & { role: Role },
    meta: Omit<NodeMeta, 'nodeId'> & { nodeId?: string },
    silent?: boolean,
  ) {
    const byNode = actor.role === 'node';
    const nodeId = meta.nodeId ?? (byNode ? actor.deviceId : undefined);
    if (!nodeId)
      throw new ClawdiaError(
        'INVALID_REQUEST',
        'Invalid node.pair.request params: nodeId is missing',
        'Name the node.',
      );
    if (byNode && nodeId !== actor.deviceId)
      throw new ClawdiaError(
        'FORBIDDEN',
        'A node asks only for itself.',
        'Send its own device id as nodeId.',
      );
    const device = this.parts.devices.member(nodeId);
    const described = {
      ...(device && metaOf(device, NO_SURFACE)),
      ...meta,
      nodeId,
      ...(byNode && { remoteIp: device?.remoteIp }),
    };
    return this.store.change((draft) => this.rules.ask(draft, described, { byNode, silent }));
  }

  /**
   * Handles the surface that a node declares on connecting. If it exceeds the approved one, a request is
   * opened.
   */
  async declare(meta: NodeMeta): Promise<void> {
    const approved = (node?: PairedNode) => node && !isWider(meta, node);
    if (approved(this.get(meta.nodeId))) return;
    await this.store.change(
      (draft) => approved(draft.paired.get(meta.nodeId)) || this.rules.ask(draft, meta, { byNode: true }),
    );
  }

  /**
   * Pairs a newly admitted device as a node, with the surface that was shown when the device was approved.
   */
  admit(device: Device, surface: Surface) {
    return this.store.change((draft) => {
      const open = this.rules.openFor(draft, device.deviceId);
      const answered = open && !isWider(open, surface) ? open : undefined;
      return this.rules.pair(draft, metaOf(device, surface), device.approvedVia, answered);
    });
  }

  /**
   * Approves a node's request. `silently` means that the app verified the node over SSH, which is accepted
   * only for the first request of an admitted device.
   */
  async approve(actor: Actor, requestId: string, silently = false) {
    const approval = await this.store.change((draft) => {
      actor.confirm?.();
      const request = this.rules.require(draft, requestId);
      requireScopes(actor, scopesToApprove(request.commands), 'node');
      if (silently && !this.mayBeSilent(request)) {
        throw new ClawdiaError(
          'FORBIDDEN',
          'Only the first silent request of an admitted device is approved silently.',
          'Approve it on its card.',
        );
      }
      return {
        request,
        ...this.rules.pair(draft, nodeMetaSchema.parse(request), silently ? 'ssh' : 'owner', request),
      };
    });
    const { caps, commands } = approval.node;
    await this.record(
      silently ? { ...actor, via: 'ssh' } : actor,
      'node.approved',
      approval.node,
      [...caps, ...commands].join(', '),
    );
    return approval;
  }

  mayBeSilent({ silent, isRepair, nodeId }: NodeRequest): boolean {
    const device = this.parts.devices.member(nodeId);
    return Boolean(silent && !isRepair && liveGrant(device, 'node') && !device?.surfaceDecided);
  }

  async reject(actor: Actor, requestId: string): Promise<NodeRequest> {
    const request = await this.store.change((draft) => {
      actor.confirm?.();
      return this.rules.close(draft, this.rules.require(draft, requestId), 'rejected');
    });
    await this.record(actor, 'node.rejected', request);
    return request;
  }

  async remove(actor: Actor, typed: string): Promise<PairedNode> {
    const node = this.find(typed);
    await this.store.change((draft) => {
      actor.confirm?.();
      if (!draft.paired.has(node.nodeId)) throw unknownNode(typed);
      this.rules.drop(draft, (nodeId) => nodeId === node.nodeId);
    });
    await this.record(actor, 'node.removed', node);
    return node;
  }

  async rename(actor: Actor, typed: string, displayName: string): Promise<PairedNode> {
    const { devices } = this.parts;
    const { nodeId } = this.find(typed);
    if (devices.member(nodeId)) devices.target(actor, nodeId);
    const renamed = await this.store.change((draft) => {
      const node = draft.paired.get(nodeId);
      if (!node) throw unknownNode(typed);
      const next = { ...node, displayName };
      draft.editPaired().set(nodeId, next);
      return next;
    });
    await this.record(actor, 'node.renamed', renamed);
    return renamed;
  }

  /** Repairs a damaged store, and returns the names under which the damaged parts were kept. */
  async repair(actor: Actor): Promise<string[]> {
    const { database, audit } = this.parts;
    const keptAs = await this.store.repair();
    if (keptAs.length > 0)
      await database.write((tx) =>
        audit.record(tx, actor, 'node.store-repaired', { id: 'nodes' }, keptAs.join(', ')),
      );
    return keptAs;
  }

  dropRevoked(): Promise<void> {
    return this.store.change((draft) => this.rules.drop(draft, (nodeId) => this.rules.isRevoked(nodeId)));
  }

  /** Drops the entries whose tokens came from an earlier signing key. */
  dropVoided(): Promise<void> {
    return this.store.change((draft) =>
      this.rules.drop(
        draft,
        (nodeId) => Boolean(draft.paired.get(nodeId)?.tokenSalt) && !this.tokenOf(nodeId),
      ),
    );
  }

  async stop(): Promise<void> {
    this.expiry.stop();
    await this.store.close();
  }

  /** Reads only memory, and does the same constant-time comparison whether or not the node exists. */
  private holderOf(nodeId: string, token: string): PairedNode | undefined {
    const node = this.get(nodeId);
    return sameSecret(sha256Hex(token), node?.tokenHash ?? '') ? node : undefined;
  }

  private record(
    actor: Actor,
    action: string,
    { nodeId, displayName }: NodeMeta,
    detail?: string,
  ): Promise<void> {
    const { database, devices, audit } = this.parts;
    return database.write(async (tx) => {
      const device = devices.member(nodeId);
      if (device && !device.surfaceDecided) await devices.put(tx, { ...device, surfaceDecided: true });
      // The decision is already on disk, so it is audited even if the actor has since been revoked.
      await audit.record(
        tx,
        { ...actor, confirm: undefined },
        action,
        { id: nodeId, name: displayName },
        detail,
      );
    });
  }

  private armExpiry(): void {
    if (!this.store.fault)
      for (const { ts } of this.store.tables.pending.values()) this.expiry.at(ts + TIMES.request);
  }

  private async sweep(): Promise<void> {
    try {
      await this.store.change((draft) => {
        for (const request of [...draft.pending.values()])
          if (this.rules.lapsed(request)) this.rules.close(draft, request, 'expired');
      });
      this.armExpiry();
    } catch {
      // Retry later. An expired request is already hidden and cannot be approved, so only its event is
      // delayed.
      this.expiry.within(5 * SECOND);
    }
  }
}
