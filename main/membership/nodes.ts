import { randomUUID } from 'node:crypto';
import { Alarm, type Clock } from '../platform/clock';
import { Signal } from '../platform/signal';
import { randomToken, sameSecret, sha256Hex } from '../platform/signing';
import { ClawdiaError } from '../protocol/errors';
import { LIMITS, SECOND, TIMES } from '../protocol/limits';
import { pick } from '../protocol/pick';
import { isWider, type Surface, scopesToApprove, surfaceOf } from '../protocol/surface';
import { label } from '../protocol/text';
import type { Actor, Audit } from '../storage/audit';
import type { Database } from '../storage/database';
import { requireScopes } from './admission';
import { type Device, type Devices, liveGrant } from './devices';
import { type NodeMeta, type NodeRequest, nodeMetaSchema, type PairedNode } from './node-records';
import type { NodeDraft, NodeStore } from './node-store';
import { type Decision, decidedError, unknownRequest } from './requests';
import type { Tokens } from './tokens';

export interface NodeResolution {
  requestId: string;
  nodeId: string;
  decision: Decision | 'removed';
  /** For the node alone. */
  token?: string;
}

export function metaOf(device: Device, surface: Surface): NodeMeta {
  const { deviceId: nodeId, displayName, platform, version, deviceFamily, remoteIp } = device;
  return { nodeId, displayName, platform, version, deviceFamily, remoteIp, ...surface };
}

/** Which nodes, with which capabilities and commands, are approved. It does not gate the handshake. */
export class Nodes {
  readonly requested = new Signal<NodeRequest>();
  readonly resolved = new Signal<NodeResolution>();
  /** What became of recent requests, so that a late click is told why it is late. */
  private readonly past = new Map<string, Decision>();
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
    this.expiry = new Alarm(parts.clock, () => void this.sweep());
    store.changed.on(() => this.armExpiry());
    store.loaded.on(() => this.dropRevoked().catch(() => {}));
  }

  /** Newest first. */
  pending(): NodeRequest[] {
    return [...this.store.tables.pending.values()]
      .filter((request) => !this.lapsed(request))
      .sort((a, b) => b.ts - a.ts);
  }

  paired(): PairedNode[] {
    return [...this.store.tables.paired.values()].sort((a, b) => b.approvedAtMs - a.approvedAtMs);
  }

  get(nodeId: string): PairedNode | undefined {
    return this.isRevoked(nodeId) ? undefined : this.store.tables.paired.get(nodeId);
  }

  find(typed: string): PairedNode {
    const node =
      this.get(typed) ??
      pick(this.paired(), typed, ({ nodeId, displayName }) => ({ ids: [nodeId], name: displayName }));
    if (!node) throw unknownNode(typed);
    return node;
  }

  findRequest(typed: string): NodeRequest {
    const request = pick(this.pending(), typed, ({ requestId, nodeId }) => ({ ids: [requestId, nodeId] }));
    if (request) return request;
    const [, past] = [...this.past].find(([id]) => typed.length >= 4 && id.startsWith(typed)) ?? [];
    throw past ? decidedError(past) : unknownRequest(typed);
  }

  /** Answers from memory, and does the same work whether or not the node exists. */
  verify(nodeId: string, token: string): PairedNode | undefined {
    const node = this.get(nodeId);
    return sameSecret(sha256Hex(token), node?.tokenHash ?? '') ? node : undefined;
  }

  /** The node's current token, where this gateway issued it. */
  tokenOf(nodeId: string): string | undefined {
    const salt = this.get(nodeId)?.tokenSalt;
    const token = salt && this.deriveToken(nodeId, salt);
    return token && this.verify(nodeId, token) ? token : undefined;
  }

  request(meta: NodeMeta, origin: { byNode: boolean; silent?: boolean }) {
    return this.store.change((draft) => this.ask(draft, meta, origin));
  }

  /** What a node declares when it connects. Anything beyond its approved surface becomes a request. */
  async declare(meta: NodeMeta): Promise<void> {
    const approved = (node?: PairedNode) => node && !isWider(meta, node);
    if (approved(this.get(meta.nodeId))) return;
    await this.store.change(
      (draft) => approved(draft.paired.get(meta.nodeId)) || this.ask(draft, meta, { byNode: true }),
    );
  }

  /** Approves the surface that a device's card showed, with the device. */
  admit(device: Device, surface: Surface) {
    return this.store.change((draft) => {
      const open = this.openFor(draft, device.deviceId);
      const answered = open && !isWider(open, surface) ? open : undefined;
      return this.pair(draft, metaOf(device, surface), device.approvedVia, answered);
    });
  }

  /** `silently` is the app vouching over SSH, which covers only the first request of an admitted device. */
  async approve(actor: Actor, requestId: string, silently = false) {
    const approval = await this.store.change((draft) => {
      actor.confirm?.();
      const request = this.require(draft, requestId);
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
        ...this.pair(draft, nodeMetaSchema.parse(request), silently ? 'ssh' : 'owner', request),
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
      return this.close(draft, this.require(draft, requestId), 'rejected');
    });
    await this.record(actor, 'node.rejected', request);
    return request;
  }

  async remove(actor: Actor, typed: string): Promise<PairedNode> {
    const node = this.find(typed);
    await this.store.change((draft) => {
      actor.confirm?.();
      if (!draft.paired.has(node.nodeId)) throw unknownNode(typed);
      this.drop(draft, (nodeId) => nodeId === node.nodeId);
    });
    await this.record(actor, 'node.removed', node);
    return node;
  }

  async rename(actor: Actor, typed: string, displayName: string): Promise<PairedNode> {
    const { nodeId } = this.find(typed);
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

  dropRevoked(): Promise<void> {
    return this.store.change((draft) => this.drop(draft, (nodeId) => this.isRevoked(nodeId)));
  }

  /** Drops the entries whose tokens came from an earlier signing key. */
  dropVoided(): Promise<void> {
    return this.store.change((draft) =>
      this.drop(draft, (nodeId) => Boolean(draft.paired.get(nodeId)?.tokenSalt) && !this.tokenOf(nodeId)),
    );
  }

  async stop(): Promise<void> {
    this.expiry.stop();
    await this.store.close();
  }

  private ask(draft: NodeDraft, meta: NodeMeta, origin: { byNode: boolean; silent?: boolean }) {
    if (this.isRevoked(meta.nodeId)) throw unknownNode(meta.nodeId);
    const open = this.openFor(draft, meta.nodeId);
    if (open && !this.lapsed(open) && !isWider(meta, open)) {
      if (!origin.silent || open.silent) return { request: open, created: false };
      // A node's connection asks for it first, and its own call then adds the hint.
      return { request: this.announce(draft, { ...open, silent: true }), created: false };
    }
    if (!open && draft.pending.size >= LIMITS.requests) {
      throw new ClawdiaError(
        'LIMIT_REACHED',
        'Too many node requests are waiting.',
        'Try again in a few minutes.',
      );
    }
    if (open) this.close(draft, open, this.lapsed(open) ? 'expired' : 'replaced');
    const isRepair =
      draft.paired.has(meta.nodeId) || Boolean(this.parts.devices.member(meta.nodeId)?.surfaceDecided);
    const request = { requestId: randomUUID(), ...meta, ...origin, isRepair, ts: this.parts.clock.now() };
    return { request: this.announce(draft, request), created: true };
  }

  private announce(draft: NodeDraft, request: NodeRequest): NodeRequest {
    draft.editPending().set(request.requestId, request);
    draft.announcements.push(() => this.requested.emit(request));
    return request;
  }

  private pair(draft: NodeDraft, meta: NodeMeta, approvedVia: string, request?: NodeRequest) {
    const now = this.parts.clock.now();
    const earlier = draft.paired.get(meta.nodeId);
    const tokenSalt = randomToken(12);
    const token = this.deriveToken(meta.nodeId, tokenSalt);
    const node: PairedNode = {
      ...meta,
      ...surfaceOf(meta),
      displayName: earlier?.displayName ?? meta.displayName,
      tokenHash: sha256Hex(token),
      tokenSalt,
      createdAtMs: earlier?.createdAtMs ?? now,
      approvedAtMs: now,
      approvedVia,
    };
    draft.editPaired().set(node.nodeId, node);
    if (request) this.close(draft, request, 'approved', token);
    return { node, token };
  }

  private close(draft: NodeDraft, request: NodeRequest, decision: Decision, token?: string): NodeRequest {
    const { requestId, nodeId } = request;
    draft.editPending().delete(requestId);
    draft.announcements.push(() => {
      this.past.set(requestId, decision);
      const [oldest] = this.past.keys();
      if (oldest && this.past.size > LIMITS.decidedRequests) this.past.delete(oldest);
      this.resolved.emit({ requestId, nodeId, decision, token });
    });
    return request;
  }

  private drop(draft: NodeDraft, matches: (nodeId: string) => boolean): void {
    for (const request of [...draft.pending.values()])
      if (matches(request.nodeId)) this.close(draft, request, 'rejected');
    for (const nodeId of [...draft.paired.keys()].filter(matches)) {
      draft.editPaired().delete(nodeId);
      draft.announcements.push(() => this.resolved.emit({ requestId: '', nodeId, decision: 'removed' }));
    }
  }

  private require(draft: NodeDraft, requestId: string): NodeRequest {
    const request = draft.pending.get(requestId);
    if (request && !this.lapsed(request) && !this.isRevoked(request.nodeId)) return request;
    const past = request ? (this.lapsed(request) ? 'expired' : 'rejected') : this.past.get(requestId);
    throw past ? decidedError(past) : unknownRequest(requestId);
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
      // The decision is already on disk, so it is recorded even if its maker has since been revoked.
      await audit.record(
        tx,
        { ...actor, confirm: undefined },
        action,
        { id: nodeId, name: displayName },
        detail,
      );
    });
  }

  private openFor(draft: NodeDraft, nodeId: string): NodeRequest | undefined {
    return [...draft.pending.values()].find((request) => request.nodeId === nodeId);
  }

  private deriveToken(nodeId: string, salt: string): string {
    return this.parts.tokens.derive('node-token', `${salt}\n${nodeId}`).slice(0, 32);
  }

  private isRevoked(nodeId: string): boolean {
    return this.parts.devices.get(nodeId)?.revokedAtMs !== undefined;
  }

  private lapsed({ ts }: NodeRequest): boolean {
    return ts + TIMES.request <= this.parts.clock.now();
  }

  private armExpiry(): void {
    if (!this.store.fault)
      for (const { ts } of this.store.tables.pending.values()) this.expiry.at(ts + TIMES.request);
  }

  private async sweep(): Promise<void> {
    try {
      await this.store.change((draft) => {
        for (const request of [...draft.pending.values()])
          if (this.lapsed(request)) this.close(draft, request, 'expired');
      });
      this.armExpiry();
    } catch {
      // A lapsed request is already hidden and cannot be approved. Only its event waits for the disk.
      this.expiry.within(5 * SECOND);
    }
  }
}

export function unknownNode(typed: string): ClawdiaError {
  return new ClawdiaError(
    'NOT_FOUND',
    `unknown nodeId: no paired node matches "${label(typed)}".`,
    '`clawdia nodes status` shows them.',
  );
}
