import { randomUUID } from 'node:crypto';
import type { Devices } from '../membership/devices';
import { type Decision, decidedError, unknownRequest } from '../membership/requests';
import type { Tokens } from '../membership/tokens';
import type { Clock } from '../platform/clock';
import { Signal } from '../platform/emitter';
import { randomToken, sha256Hex } from '../platform/keys/signing';
import { ClawdiaError } from '../protocol/errors';
import { LIMITS, TIMES } from '../protocol/limits';
import type { NodeMeta } from '../protocol/records/nodes';
import { isWider, surfaceOf } from '../protocol/records/surface';
import { label } from '../protocol/text/text';
import type { NodeRequest, PairedNode } from './records';
import type { NodeDraft } from './store';

export interface NodeResolution {
  requestId: string;
  nodeId: string;
  decision: Decision | 'removed';
  /** The node's new token, which must be sent only to that node. */
  token?: string;
}

/** Makes the edits to a draft of the node.pair store, and emits their events once the draft is saved. */
export class NodeRules {
  readonly requested = new Signal<NodeRequest>();
  readonly resolved = new Signal<NodeResolution>();
  /** The outcomes of recent requests, so that a late approval or rejection gets an error that says why. */
  private readonly past = new Map<string, Decision>();

  constructor(private readonly parts: { devices: Devices; tokens: Tokens; clock: Clock }) {}

  ask(draft: NodeDraft, meta: NodeMeta, origin: { byNode: boolean; silent?: boolean }) {
    if (this.isRevoked(meta.nodeId)) throw unknownNode(meta.nodeId);
    const open = this.openFor(draft, meta.nodeId);
    if (open && !this.lapsed(open) && !isWider(meta, open)) {
      if (!origin.silent || open.silent) return { request: open, created: false };
      // Connecting already opened this request. The node's own `node.pair.request` then adds the `silent`
      // hint.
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

  pair(draft: NodeDraft, meta: NodeMeta, approvedVia: string, request?: NodeRequest) {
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

  close(draft: NodeDraft, request: NodeRequest, decision: Decision, token?: string): NodeRequest {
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

  drop(draft: NodeDraft, matches: (nodeId: string) => boolean): void {
    for (const request of [...draft.pending.values()])
      if (matches(request.nodeId)) this.close(draft, request, 'rejected');
    for (const nodeId of [...draft.paired.keys()].filter(matches)) {
      draft.editPaired().delete(nodeId);
      draft.announcements.push(() => this.resolved.emit({ requestId: '', nodeId, decision: 'removed' }));
    }
  }

  require(draft: NodeDraft, requestId: string): NodeRequest {
    const request = draft.pending.get(requestId);
    if (request && !this.lapsed(request) && !this.isRevoked(request.nodeId)) return request;
    const past = request ? (this.lapsed(request) ? 'expired' : 'rejected') : this.past.get(requestId);
    throw past ? decidedError(past) : unknownRequest(requestId);
  }

  openFor(draft: NodeDraft, nodeId: string): NodeRequest | undefined {
    return [...draft.pending.values()].find((request) => request.nodeId === nodeId);
  }

  deriveToken(nodeId: string, salt: string): string {
    return this.parts.tokens.derive('node-token', `${salt}\n${nodeId}`).slice(0, 32);
  }

  isRevoked(nodeId: string): boolean {
    return this.parts.devices.get(nodeId)?.revokedAtMs !== undefined;
  }

  lapsed({ ts }: NodeRequest): boolean {
    return ts + TIMES.request <= this.parts.clock.now();
  }

  /**
   * Returns the error for an id or id prefix that names no open request, with its outcome if that is known.
   */
  whyNotOpen(typed: string): ClawdiaError {
    const [, past] = [...this.past].find(([id]) => typed.length >= 4 && id.startsWith(typed)) ?? [];
    return past ? decidedError(past) : unknownRequest(typed);
  }
}

export function unknownNode(typed: string): ClawdiaError {
  return new ClawdiaError(
    'NOT_FOUND',
    `unknown nodeId: no paired node matches "${label(typed)}".`,
    '`clawdia nodes status` shows them.',
  );
}
