// The schemas of the node.pair store. Unknown keys are preserved, as an older gateway may have written them.

import * as z from 'zod';
import { sha256Hex } from '../platform/keys/signing';
import { idField, labelField } from '../protocol/fields';
import { nodeMetaSchema } from '../protocol/records/nodes';

export const nodeRequestSchema = nodeMetaSchema
  .extend({
    requestId: idField,
    silent: z.boolean().optional(),
    isRepair: z.boolean().default(false),
    ts: z.number(),
    /** True if the node made the request itself, in which case the approver is not shown its token. */
    byNode: z.boolean().optional(),
  })
  .loose();
export type NodeRequest = z.output<typeof nodeRequestSchema>;

export const pairedNodeSchema = nodeMetaSchema
  .extend({
    /** A plaintext token written by an older gateway. It is hashed on load, and never written back. */
    token: z.string().min(1).optional(),
    tokenHash: z
      .string()
      .regex(/^[0-9a-f]{64}$/)
      .optional(),
    /**
     * The token is derived from this and the signing key, so it can be given again to a node that missed it.
     */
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
  /** Saves durably and atomically. An unchanged table is the same object in `next` and `previous`. */
  save(next: NodeTables, previous: NodeTables): Promise<void>;
  /** True if something else has changed the store since it was last loaded or saved. */
  edited(): boolean;
  /** Calls `listener` when `edited` may have become true. Returns a function that stops watching. */
  watch(listener: () => void): () => void;
  /** Keeps a copy of what was just loaded or saved, for `repair`. */
  keepCopy(tables: NodeTables): Promise<void>;
  /** Replaces damaged files with their last good copies. Returns where the damaged ones are kept. */
  repair(): Promise<string[]>;
}
