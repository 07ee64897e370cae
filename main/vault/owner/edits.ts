// The part of a change that lies beside the log: bindings, use grants and offline times.

import type { Signer } from '../../platform/keys/signing';
import { OFFLINE_DOCUMENT } from '../document-names';
import { type Documents, signDocument, type VaultDocument } from '../documents';
import type { Primitives } from '../format';
import { offlineTimes } from '../offline';
import type { VaultState } from '../state';
import { type EntryKind, entryText, readEntries, type SignedEntry, stands } from '../use';

export class Edits {
  private readonly fetched = new Map<string, Promise<VaultDocument | undefined>>();
  private readonly contents = new Map<string, unknown>();

  constructor(
    private readonly base: VaultState,
    private readonly signer: Signer,
    private readonly primitives: Primitives,
    private readonly documents?: Documents,
  ) {}

  /** A document as it was before the change. Each is fetched once, so that the change sees one version of it. */
  stored(name: string): Promise<VaultDocument | undefined> {
    const document =
      this.fetched.get(name) ?? this.documents?.(this.base, name) ?? Promise.resolve(undefined);
    this.fetched.set(name, document);
    return document;
  }

  replace(name: string, content: unknown): void {
    this.contents.set(name, content);
  }

  /** The bindings or use grants that count, with this change's own. */
  async standing<Entry>(kind: EntryKind<Entry>): Promise<Entry[]> {
    return (await this.entries(kind))
      .filter((one) => stands(this.base, kind, one, this.primitives))
      .map(({ entry }) => entry);
  }

  /**
   * Drops the bindings or use grants for which `goes` is true, and signs those in `added`. Returns the
   * dropped entries that were still valid.
   */
  async replaceEntries<Entry>(
    kind: EntryKind<Entry>,
    goes: (entry: Entry) => boolean,
    added: Entry[] = [],
  ): Promise<Entry[]> {
    const { base, signer } = this;
    const dropped = (await this.entries(kind)).filter(({ entry }) => goes(entry));
    if (dropped.length + added.length === 0) return [];
    const gone = new Set(dropped.map(({ signature }) => signature));
    const kept = ((await this.content(kind.document)) as { signature: string }[]).filter(
      ({ signature }) => !gone.has(signature),
    );
    const signed = added.map((entry) => {
      const text = JSON.stringify(entry);
      return { text, by: signer.publicKey, signature: signer.sign(entryText(base, kind, text)) };
    });
    this.replace(kind.document, [...kept, ...signed]);
    return dropped.filter((one) => stands(base, kind, one, this.primitives)).map(({ entry }) => entry);
  }

  async offlineTimes(): Promise<Map<string, number>> {
    const edited = this.contents.get(OFFLINE_DOCUMENT) as [string, number][] | undefined;
    return edited ? new Map(edited) : offlineTimes(this.base, await this.stored(OFFLINE_DOCUMENT));
  }

  /** Sets how long the collection's readers may use an offline copy. Zero turns offline copies off. */
  async allowOffline(collection: string, ms: number): Promise<void> {
    const times = await this.offlineTimes();
    if ((times.get(collection) ?? 0) === ms) return;
    if (ms > 0) times.set(collection, ms);
    else times.delete(collection);
    this.replace(OFFLINE_DOCUMENT, [...times]);
  }

  /** Signs each document that has been replaced. `after` is the vault with the change's record. */
  sign(after: VaultState) {
    return Promise.all(
      [...this.contents].map(async ([name, content]) =>
        signDocument(after, this.signer, name, await this.stored(name), content),
      ),
    );
  }

  private async entries<Entry>(kind: EntryKind<Entry>): Promise<SignedEntry<Entry>[]> {
    return readEntries(kind, { content: await this.content(kind.document) });
  }

  private async content(name: string): Promise<unknown> {
    return this.contents.get(name) ?? (await this.stored(name))?.content ?? [];
  }
}
