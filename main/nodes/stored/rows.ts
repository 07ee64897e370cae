import type { Database } from '../../storage/sql/database';
import { deleteRecords, readRecords, upsertRecords } from '../../storage/sql/records';
import { type NodeStorage, type NodeTables, nodeRequestSchema, pairedNodeSchema } from '../records';

/** The node.pair store in the database, where a standby gateway can find it. Nobody else writes there. */
export class NodeRows implements NodeStorage {
  constructor(private readonly database: Database) {}

  async load(): Promise<NodeTables> {
    return {
      pending: await readRecords(this.database, 'node_requests', nodeRequestSchema),
      paired: await readRecords(this.database, 'nodes', pairedNodeSchema),
    };
  }

  save(next: NodeTables, previous: NodeTables): Promise<void> {
    return this.database.write(async ({ sql }) => {
      for (const [table, key] of [
        ['node_requests', 'pending'],
        ['nodes', 'paired'],
      ] as const) {
        const [now, before]: [ReadonlyMap<string, object>, ReadonlyMap<string, object>] = [
          next[key],
          previous[key],
        ];
        if (now === before) continue;
        await deleteRecords(
          sql,
          table,
          [...before.keys()].filter((id) => !now.has(id)),
        );
        await upsertRecords(
          sql,
          table,
          [...now].filter(([id, entry]) => before.get(id) !== entry),
        );
      }
    });
  }

  edited(): boolean {
    return false;
  }

  watch(): () => void {
    return () => {};
  }

  async keepCopy(): Promise<void> {}

  async repair(): Promise<string[]> {
    return [];
  }
}
