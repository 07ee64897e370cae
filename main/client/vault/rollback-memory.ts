// What this machine has seen of a vault. It moves only forward, unless the user accepts a rollback, so a gateway
// cannot bring back an earlier state.

import * as z from 'zod';
import { ClawdiaError } from '../../protocol/errors';
import type { Api } from '../../protocol/methods/table';
import { type Head, headSchema } from '../../protocol/records/vault';
import { JsonFile } from '../../storage/files/json-file';
import { EXPOSURE_DOCUMENT } from '../../vault/document-names';
import type { Documents } from '../../vault/documents';
import type { VaultSource } from '../../vault/format';
import { nodePrimitives } from '../../vault/primitives';
import { heldDocuments, type SerialMemory } from '../../vault/reader/documents';
import type { ReadingKey } from '../../vault/reader/keyring';
import { type Checkpoints, type Trust, VaultReader } from '../../vault/reader/reader';
import { EMPTY_VAULT } from '../../vault/state';
import type { Control } from '../control/control';
import type { Connection } from '../profile/connections';
import type { Profile } from '../profile/profile';
import { CheckpointFile } from './checkpoint-file';

const seenSchema = headSchema.extend({ documents: z.record(z.string(), z.number()).optional() });
type Seen = z.output<typeof seenSchema>;

/**
 * Remembers the newest log head and document serials seen from a gateway, so that a rollback is detected.
 * They only move forward, except through `startAfresh`.
 */
export class VaultMemory implements Trust, SerialMemory {
  readonly ownerKey: string | undefined;
  readonly checkpoints?: Checkpoints;
  private readonly file: JsonFile<Seen>;
  /** Used in place of the file while saving is deferred, or while the connection is provisional. */
  private unsaved?: Seen;

  constructor(
    private readonly profile: Profile,
    connection: Connection,
  ) {
    this.ownerKey = connection.ownerKey;
    this.file = new JsonFile(profile.headPath(connection), seenSchema);
    if (connection.provisional) this.unsaved = this.file.read() ?? EMPTY_VAULT.head;
    else this.checkpoints = new CheckpointFile(profile.checkpointPath(connection), this.ownerKey);
  }

  newestHead(): Head | undefined {
    return this.seen();
  }

  newestSerial(name: string): number {
    return new Map(Object.entries(this.seen()?.documents ?? {})).get(name) ?? 0;
  }

  remember(head: Head): Promise<void> {
    return this.advance(head, {});
  }

  rememberSerials(serials: Record<string, number>): Promise<void> {
    return this.advance(EMPTY_VAULT.head, serials);
  }

  advance(head: Head, serials: Record<string, number>): Promise<void> {
    return this.update((known = EMPTY_VAULT.head) => {
      const { seq, hash } = known.seq >= head.seq ? known : head;
      const documents = new Map(Object.entries(known.documents ?? {}));
      for (const [name, serial] of Object.entries(serials))
        documents.set(name, Math.max(serial, documents.get(name) ?? 0));
      return { seq, hash, documents: documents.size > 0 ? Object.fromEntries(documents) : undefined };
    });
  }

  /**
   * Runs `work`, and saves what it has seen once, at the end. A change that waited for the disk midway would
   * lose every race with other writers of the log.
   */
  async savedAfter<T>(work: () => Promise<T>): Promise<T> {
    if (this.unsaved) return work();
    const before = this.file.read() ?? EMPTY_VAULT.head;
    this.unsaved = before;
    try {
      return await work();
    } finally {
      const seen: Seen = this.unsaved;
      this.unsaved = undefined;
      if (seen !== before) await this.advance(seen, seen.documents ?? {});
    }
  }

  /** Runs work as if nothing had been seen. What was seen before is forgotten only if the work succeeds. */
  async startAfresh<T>(work: () => Promise<T>): Promise<T> {
    this.unsaved = EMPTY_VAULT.head;
    try {
      const result = await work();
      await this.file.write(this.unsaved);
      return result;
    } finally {
      this.unsaved = undefined;
    }
  }

  private seen(): Seen | undefined {
    return this.unsaved ?? this.file.read();
  }

  private async update(change: (known: Seen | undefined) => Seen): Promise<void> {
    if (this.unsaved) this.unsaved = change(this.unsaved);
    else await this.profile.ifWritable('The newest vault record seen', () => this.file.update(change));
  }
}

/**
 * Makes a vault reader over a socket, which verifies against the pinned owner key and the newest head that
 * this machine has seen.
 */
export function readerOver(
  socket: Api & { close(): void },
  memory: VaultMemory,
  key: ReadingKey,
  { wholeLog = false } = {},
): VaultReader {
  const source: VaultSource = {
    async log(after) {
      const page = await socket.call('vault.log', { after });
      if (page.head.seq === 0 || memory.ownerKey) return page;
      // The vault exists but no owner is pinned, so a blind gateway has just got its first owner. Force a new
      // handshake, which pins that key.
      socket.close();
      throw new ClawdiaError(
        'DISCONNECTED',
        'The vault was set up after this connection was made.',
        'Try again.',
      );
    },
    fetch: (request) => socket.call('vault.fetch', request),
  };
  return new VaultReader(source, key, memory, nodePrimitives, wholeLog ? undefined : memory.checkpoints);
}

/**
 * The gateway's signed documents, or undefined if it is too old to keep any. A gateway that has served them
 * before cannot claim to be too old.
 */
export function documentsOver(control: Control, memory: VaultMemory): Documents | undefined {
  if (!control.supports('offline') && memory.newestSerial(EXPOSURE_DOCUMENT) === 0) return undefined;
  return documentsFrom(control, memory);
}

export function documentsFrom(gateway: Api, memory: VaultMemory): Documents {
  const fetch = async (name: string) =>
    (await gateway.call('vault.documents', { names: [name] })).documents[0];
  return heldDocuments(fetch, memory, nodePrimitives);
}
