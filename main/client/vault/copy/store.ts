// This machine's offline copy of one vault, on disk. It holds the encrypted data that the gateway serves, and
// never a plaintext value.
import { existsSync, readdirSync, rmSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import * as z from 'zod';
import { sha256Hex } from '../../../platform/keys/signing';
import { DAY } from '../../../protocol/limits';
import { type CopyRead, copyReadSchema, headSchema, signedReply } from '../../../protocol/records/vault';
import { replaceFile } from '../../../storage/files/files';
import { JsonFile, parseStored, readText } from '../../../storage/files/json-file';
import { withLock } from '../../../storage/files/lock';
import type { Connection } from '../../profile/connections';
import type { Profile } from '../../profile/profile';

const contentSchema = z.lazy(() =>
  z.object({
    records: z.array(signedReply),
    documents: z.array(signedReply),
    /** Each collection's key as wrapped for this machine, and its age files by their signed hashes. */
    collections: z.array(
      z.object({
        name: z.string(),
        epoch: z.number(),
        key: z.string(),
        files: z.record(z.string(), z.string()),
      }),
    ),
  }),
);
export type Content = z.output<typeof contentSchema>;

/**
 * The copy's metadata. It is a separate, small file, so that a read which changes nothing else writes little.
 */
const stampSchema = z.lazy(() =>
  z.object({
    head: headSchema,
    /** The serial of the offline document, the collections kept, and the SHA-256 of the content's file. */
    serial: z.number(),
    collections: z.array(z.string()),
    digest: z.string(),
    /** The collections that this machine may use, and the serial of the bindings that are kept for them. */
    use: z.array(z.string()).optional(),
    bindings: z.number().optional(),
    /** The serial of the list of protected secrets, or zero. It is absent if an earlier release made the copy. */
    protection: z.number().optional(),
    /** When the gateway last confirmed the content. */
    confirmedAtMs: z.number(),
    /** The latest time that this machine's clock has shown since. */
    latestAtMs: z.number(),
  }),
);
export type Stamp = z.output<typeof stampSchema>;

/** The files of one offline copy: its content, its stamp, and the reads not yet reported to the gateway. */
export class CopyStore {
  private readonly folder: string;
  private readonly contentPath: string;
  readonly stamp: JsonFile<Stamp>;
  /**
   * Offline reads not yet reported. The file is outside the copy's folder, since they must reach the access
   * log even after the copy is deleted.
   */
  private readonly reads: JsonFile<{ reads: CopyRead[] }>;

  constructor(profile: Profile, connection: Connection) {
    this.folder = profile.copyPath(connection);
    this.contentPath = join(this.folder, 'content.json');
    this.stamp = new JsonFile(join(this.folder, 'stamp.json'), stampSchema);
    this.reads = new JsonFile(
      `${this.folder}.reads.json`,
      z.lazy(() => z.object({ reads: z.array(copyReadSchema()) })),
    );
  }

  get exists(): boolean {
    return existsSync(this.stamp.path);
  }

  content(): Content | undefined {
    const text = readText(this.contentPath);
    return text === undefined ? undefined : parseStored(contentSchema, text, this.contentPath);
  }

  holds({ digest }: Stamp): boolean {
    return sha256Hex(readText(this.contentPath) ?? '') === digest;
  }

  /**
   * Replaces the content atomically, and returns its digest. A crash before the stamp is written only makes
   * the copy look older than it is.
   */
  async writeContent(content: Content): Promise<string> {
    const text = JSON.stringify({ version: 1, ...content });
    await replaceFile(this.contentPath, text);
    for (const name of readdirSync(this.folder))
      if (name.endsWith('.tmp')) rmSync(join(this.folder, name), { force: true });
    return sha256Hex(text);
  }

  /** Runs `work` under the copy's cross-process lock. Every write must happen inside it. */
  locked<T>(work: () => Promise<T>): Promise<T> {
    return withLock(join(dirname(dirname(this.folder)), `copy-${basename(this.folder)}.lock`), work);
  }

  unreported(): CopyRead[] {
    return this.reads.read()?.reads ?? [];
  }

  /**
   * Records offline reads. Each secret version gets one row a day, so a job that runs every minute does not
   * grow the file.
   */
  async noteReads(read: Pick<CopyRead, 'collection' | 'name' | 'version'>[], now: number): Promise<void> {
    const rows = new Map(this.unreported().map((row) => [rowKey(row), row]));
    for (const { collection, name, version } of read) {
      const fresh = { collection, name, version, at: now, lastAt: now, count: 0 };
      const row = rows.get(rowKey(fresh)) ?? fresh;
      rows.set(rowKey(row), { ...row, lastAt: Math.max(now, row.lastAt), count: row.count + 1 });
    }
    await this.reads.write({ reads: [...rows.values()] });
  }

  /** Subtracts the reads that have been reported, and keeps any made since. */
  async clearReads(reported: CopyRead[]): Promise<void> {
    const counts = new Map(reported.map((row) => [rowKey(row), row.count]));
    const reads = this.unreported()
      .map((row) => ({ ...row, count: row.count - (counts.get(rowKey(row)) ?? 0) }))
      .filter(({ count }) => count > 0);
    if (reads.length > 0) await this.reads.write({ reads });
    else rmSync(this.reads.path, { force: true });
  }
}

function rowKey({ collection, name, version, at }: CopyRead): string {
  return `${collection}/${name}/${version}/${Math.floor(at / DAY)}`;
}
