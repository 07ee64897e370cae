import { existsSync, statSync, watch } from 'node:fs';
import { copyFile, rename, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import * as z from 'zod';
import { privateDirectory } from '../../platform/paths';
import { ClawdiaError, hasCode } from '../../protocol/errors';
import { damaged } from '../../protocol/storage-errors';
import { label } from '../../protocol/text/text';
import { replaceTogether, settleInterrupted } from '../../storage/files/file-pair';
import { replaceFile } from '../../storage/files/files';
import { checkStored, JsonFile, parseText, readText } from '../../storage/files/json-file';
import { type NodeStorage, type NodeTables, nodeRequestSchema, pairedNodeSchema } from '../records';

const TABLES = ['pending', 'paired'] as const;
type Table = (typeof TABLES)[number];
const POLL_MS = 2000;
/**
 * The delay before reading a changed file. An editor may truncate and then write, and waiting avoids reading
 * half of a save.
 */
const SETTLE_MS = 25;

/**
 * Keeps the store in `nodes/pending.json` and `nodes/paired.json`, which people may edit while the gateway
 * runs.
 */
export class NodeFiles implements NodeStorage {
  private readonly stamps = new Map<Table, string>();
  private readonly copied = new Map<Table, unknown>();
  /** Caches each entry's JSON text, which is safe because entries are never changed in place. */
  private readonly texts = new WeakMap<object, Buffer>();

  constructor(private readonly folder: string) {}

  async load(): Promise<NodeTables> {
    privateDirectory(this.folder);
    const format = new JsonFile(join(this.folder, 'format.json'), z.object({}));
    if (!format.read()) await format.write({});
    await settleInterrupted(this.folder, TABLES.map(fileName));
    for (const table of TABLES) {
      if (!existsSync(this.path(table)) && !existsSync(this.copyPath(table)))
        await replaceFile(this.path(table), '{}\n');
      this.stamps.set(table, this.stamp(table));
    }
    return {
      pending: this.read('pending', nodeRequestSchema),
      paired: this.read('paired', pairedNodeSchema),
    };
  }

  async save(next: NodeTables, previous: NodeTables): Promise<void> {
    const changed = TABLES.filter((table) => next[table] !== previous[table]);
    await replaceTogether(
      this.folder,
      changed.map((table) => [fileName(table), this.serialise(next[table])]),
    );
    for (const table of changed) this.stamps.set(table, this.stamp(table));
  }

  edited(): boolean {
    return TABLES.some((table) => this.stamps.get(table) !== this.stamp(table));
  }

  watch(listener: () => void): () => void {
    let settling: NodeJS.Timeout | undefined;
    const settle = () => {
      clearTimeout(settling);
      settling = setTimeout(listener, SETTLE_MS);
    };
    // Polling covers file systems that send no events, and machines that have run out of watches.
    const polling = setInterval(listener, POLL_MS);
    let watcher: ReturnType<typeof watch> | undefined;
    try {
      watcher = watch(this.folder, settle).on('error', () => {});
    } catch {}
    return () => {
      clearTimeout(settling);
      clearInterval(polling);
      watcher?.close();
    };
  }

  /**
   * Writes the `.good` files that `repair` uses, and writes them again at every start. They are copies and
   * not hard links, since an editor may overwrite the original in place.
   */
  async keepCopy(tables: NodeTables): Promise<void> {
    for (const table of TABLES) {
      if (this.copied.get(table) === tables[table]) continue;
      await writeFile(`${this.copyPath(table)}.tmp`, this.serialise(tables[table]), { mode: 0o600 });
      await rename(`${this.copyPath(table)}.tmp`, this.copyPath(table));
      this.copied.set(table, tables[table]);
    }
  }

  async repair(): Promise<string[]> {
    const keptAs: string[] = [];
    for (const table of TABLES) {
      if (this.isSound(table)) continue;
      const copy = readText(this.copyPath(table));
      if (!copy)
        throw damaged(
          this.path(table),
          'there is no good copy of it',
          'Correct it by hand, or move it away to start empty.',
        );
      if (existsSync(this.path(table))) {
        const aside = `${this.path(table)}.damaged-${Date.now()}`;
        await copyFile(this.path(table), aside);
        keptAs.push(aside);
      }
      await replaceFile(this.path(table), copy);
    }
    return keptAs;
  }

  private isSound(table: Table): boolean {
    try {
      this.read<Record<string, unknown>>(table, table === 'pending' ? nodeRequestSchema : pairedNodeSchema);
      return true;
    } catch (error) {
      if (hasCode(error, 'STORE_DAMAGED')) return false;
      throw error;
    }
  }

  private read<T extends Record<string, unknown>>(table: Table, schema: z.ZodType<T>): Map<string, T> {
    const path = this.path(table);
    const key = table === 'pending' ? 'requestId' : 'nodeId';
    try {
      const text = readText(path);
      if (text === undefined) throw damaged(path, 'it is missing');
      const content = parseText(text, path);
      if (typeof content !== 'object' || !content || Array.isArray(content))
        throw damaged(path, 'it is not a JSON object');
      return new Map(
        Object.entries(content).map(([id, value]) => {
          const entry = checkStored(schema, value, `The entry "${label(id)}" of ${path}`);
          if (entry[key] !== id) throw damaged(path, `the entry "${label(id)}" has another ${key}`);
          return [id, entry];
        }),
      );
    } catch (error) {
      if (!hasCode(error, 'STORE_DAMAGED')) throw error;
      const offer = existsSync(this.copyPath(table))
        ? `, or run \`clawdia nodes repair\` to go back to ${this.copyPath(table)}`
        : '';
      throw new ClawdiaError(
        error.code,
        error.message,
        `Nothing is changed until it is sound. Correct it${offer}.`,
      );
    }
  }

  private serialise(table: ReadonlyMap<string, object>): Buffer {
    const parts: Buffer[] = [];
    for (const [id, entry] of table) {
      const text =
        this.texts.get(entry) ??
        Buffer.from(`,\n  ${JSON.stringify(id)}: ${JSON.stringify(entry, null, 2).replaceAll('\n', '\n  ')}`);
      this.texts.set(entry, text);
      parts.push(parts.length === 0 ? text.subarray(1) : text);
    }
    return Buffer.concat([Buffer.from('{'), ...parts, Buffer.from(parts.length > 0 ? '\n}\n' : '}\n')]);
  }

  private stamp(table: Table): string {
    const stat = statSync(this.path(table), { throwIfNoEntry: false, bigint: true });
    return `${stat?.ino}:${stat?.size}:${stat?.ctimeNs}`;
  }

  private path(table: Table): string {
    return join(this.folder, fileName(table));
  }

  private copyPath(table: Table): string {
    return `${this.path(table)}.good`;
  }
}

function fileName(table: Table): string {
  return `${table}.json`;
}
