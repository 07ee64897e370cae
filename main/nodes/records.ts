// The node.pair store's shapes. Keys that we do not know are kept, as an older gateway may have written them.

import * as z from 'zod';
import { sha256Hex } from '../platform/signing';
import { idField, labelField } from '../protocol/fields';
import { nodeMetaSchema } from '../protocol/nodes';

export const nodeRequestSchema = nodeMetaSchema
  .extend({
    requestId: idField,
    silent: z.boolean().optional(),
    isRepair: z.boolean().default(false),
    ts: z.number(),
    /** The node asked for itself, so its approver is not shown the token. */
    byNode: z.boolean().optional(),
  })
  .loose();
export type NodeRequest = z.output<typeof nodeRequestSchema>;

export const pairedNodeSchema = nodeMetaSchema
  .extend({
    /** A clear token, from an older gateway. It is never written back. */
    token: z.string().min(1).optional(),
    tokenHash: z
      .string()
      .regex(/^[0-9a-f]{64}$/)
      .optional(),
    /** With the gateway's signing key this gives the token again, for a node that missed it. */
    tokenSalt: z.string().optional(),
    createdAtMs: z.number(),
    approvedAtMs: z.number(),
    approvedVia: labelField.optional(),
  })
  .loose()
  .refine(({ token, tokenHash }) => token ?? tokenHash, 'has neither a token nor a tokenHash')
  .transform((node) => {
    if (node.token) node.tokenHash = sha256Hex(node.token);
    delete node.token;
    return node;
  });
export type PairedNode = z.output<typeof pairedNodeSchema>;

export interface NodeTables {
  /** By request id. */
  pending: ReadonlyMap<string, NodeRequest>;
  /** By node id. */
  paired: ReadonlyMap<string, PairedNode>;
}

/** Where the store is kept: two JSON files, or two tables. */
export interface NodeStorage {
  load(): Promise<NodeTables>;
  /** Durable, and all or nothing. A table that has not changed is the same object in both. */
  save(next: NodeTables, previous: NodeTables): Promise<void>;
  /** True if somebody else has changed it since it was loaded or saved. */
  edited(): boolean;
  /** Calls back when `edited` may have become true. Returns what stops it. */
  watch(listener: () => void): () => void;
  /** Keeps a copy of what was just loaded or saved, for `repair`. */
  keepCopy(tables: NodeTables): Promise<void>;
  /** Puts damaged files aside and the last good copies in their place. Returns where the damaged ones went. */
  repair(): Promise<string[]>;
}
