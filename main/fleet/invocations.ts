import { randomUUID } from 'node:crypto';
import type { Nodes } from '../nodes/nodes';
import type { Clock } from '../platform/clock';
import { ClawdiaError } from '../protocol/errors';
import { LIMITS } from '../protocol/limits';
import type { Surface } from '../protocol/records/surface';
import { label } from '../protocol/text/text';
import type { Actor, Audit } from '../storage/audit';
import type { Database } from '../storage/sql/database';

/** The part of a node's control socket that is needed to invoke its commands. */
export interface ConnectedNode {
  declared: Surface;
  connectedAtMs: number;
  notify(event: string, payload: unknown): void;
}

export interface InvokeResult {
  ok: boolean;
  payload?: unknown;
  payloadJSON?: string | null;
  error?: { code?: string; message?: string } | null;
}

interface Call {
  node: ConnectedNode;
  key: string;
  result: Promise<InvokeResult>;
  finish(result: InvokeResult): void;
}

export function nodeError(code: string, message: string): ClawdiaError {
  const nodeError = { code: label(code), message: label(message, 500) };
  return new ClawdiaError(
    'NODE_ERROR',
    nodeError.message,
    '`clawdia nodes status` shows whether it is connected.',
    { nodeError },
  );
}

/** Relays `node.invoke` to connected nodes, and their answers back. */
export class Invocations {
  private readonly nodes = new Map<string, ConnectedNode[]>();
  private readonly calls = new Map<string, Call>();

  constructor(private readonly parts: { nodes: Nodes; database: Database; audit: Audit; clock: Clock }) {}

  attach(nodeId: string, node: ConnectedNode): () => void {
    this.nodes.set(nodeId, [...this.socketsOf(nodeId), node]);
    return () => {
      const rest = this.socketsOf(nodeId).filter((other) => other !== node);
      if (rest.length > 0) this.nodes.set(nodeId, rest);
      else this.nodes.delete(nodeId);
      for (const call of this.calls.values()) {
        if (call.node === node)
          call.finish({ ok: false, error: { code: 'NOT_CONNECTED', message: 'The node disconnected.' } });
      }
    };
  }

  /** Returns a node's open control sockets, oldest first. */
  socketsOf(nodeId: string): ConnectedNode[] {
    return this.nodes.get(nodeId) ?? [];
  }

  connectedIds(): string[] {
    return [...this.nodes.keys()];
  }

  /**
   * Sends an approved command to a node, once it is in the audit log. A repeat of a call in progress (same
   * caller, command and idempotency key) shares that call's result.
   */
  async invoke(
    actor: Actor & { kind: string },
    call: { nodeId: string; command: string; params?: unknown; timeoutMs: number; idempotencyKey: string },
  ): Promise<InvokeResult> {
    const { nodeId, command, params, timeoutMs, idempotencyKey } = call;
    const { nodes, database, audit, clock } = this.parts;
    if (!nodes.get(nodeId)?.commands.includes(command)) {
      throw new ClawdiaError(
        'FORBIDDEN',
        `${label(command)} is not approved for that node.`,
        '`clawdia nodes pending` shows what waits for approval.',
      );
    }
    await database.write((tx) =>
      audit.record(tx, actor, 'node.invoked', { id: nodeId, name: nodes.get(nodeId)?.displayName }, command),
    );

    const sockets = this.socketsOf(nodeId);
    if (sockets.length === 0) throw nodeError('NOT_CONNECTED', 'The node is not connected.');
    const node = sockets.filter(({ declared }) => declared.commands.includes(command)).at(-1);
    if (!node)
      throw new ClawdiaError(
        'FORBIDDEN',
        `The node does not declare ${label(command)} now.`,
        '`clawdia nodes status` shows its commands.',
      );
    const key = JSON.stringify([actor.deviceId ?? actor.kind, nodeId, command, idempotencyKey]);
    const underWay = [...this.calls.values()].filter((other) => other.node === node);
    const repeated = underWay.find((other) => other.key === key);
    if (repeated) return repeated.result;
    if (underWay.length >= LIMITS.callsInFlight)
      throw new ClawdiaError('LIMIT_REACHED', 'The node has too many calls under way.', 'Try again shortly.');

    const id = randomUUID();
    let finish: Call['finish'] = () => {};
    const result = new Promise<InvokeResult>((resolve) => {
      const cancel = clock.after(timeoutMs, () => {
        node.notify('node.invoke.cancel', { invokeId: id, nodeId });
        finish({ ok: false, error: { code: 'TIMEOUT', message: 'The node did not answer in time.' } });
      });
      finish = (answer) => {
        cancel();
        this.calls.delete(id);
        resolve(answer);
      };
    });
    this.calls.set(id, { node, key, result, finish });
    const paramsJSON = params === undefined ? null : JSON.stringify(params);
    node.notify('node.invoke.request', { id, nodeId, command, paramsJSON, timeoutMs, idempotencyKey });
    return result;
  }

  /** Completes a call with a node's result. Returns false if it is late, or comes from the wrong node. */
  answer(nodeId: string, id: string, result: InvokeResult): boolean {
    const call = this.calls.get(id);
    if (!call || !this.socketsOf(nodeId).includes(call.node)) return false;
    call.finish(result);
    return true;
  }
}
