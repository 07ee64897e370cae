// Which secrets are protected. It is a signed fact about a name, which outlives the secret, its binding and the
// owner who signed it: only an owner's later `unprotect` ends it. `owner/protection/gate.ts` enforces it.

import * as z from 'zod';
import { ClawdiaError } from '../protocol/errors';
import { entryNameField, slugField } from '../protocol/fields';
import { halfOf, wholeOf } from '../protocol/records/halves';
import { PROTECTION_DOCUMENT } from './document-names';
import { type Documents, forgedDocument, parseSigned, type VaultDocument } from './documents';
import { checkVersion } from './log';
import { entryAt, isLive, keyOf, liveVersions, type Place, plainReaders, type VaultState } from './state';
import { BINDINGS, readEntries } from './use';

const VERSION = 1;

const contentSchema = z.lazy(() =>
  z.object({
    v: z.literal(VERSION),
    places: z.array(z.tuple([slugField, entryNameField])),
    /** Those of them, as `collection/name`, whose binding is that of another secret with the same value. */
    borrowed: z.array(z.string()),
    /** The collections whose level of access includes the use of their protected half. */
    joined: z.array(slugField),
    /** The collections for which an owner has declined that. */
    apart: z.array(slugField),
    /** Set by the restore of a backup, until an owner has moved what is protected out of readers' reach. */
    unsettled: z.boolean(),
    /** The fingerprints of the protected values, as age files for the owners. */
    values: z.array(z.string()),
  }),
);
export type ProtectionContent = z.output<typeof contentSchema>;

export function protectionContent(document: VaultDocument | undefined): ProtectionContent {
  if (!document)
    return { v: VERSION, places: [], borrowed: [], joined: [], apart: [], unsettled: false, values: [] };
  if (typeof document.content !== 'object') throw forgedDocument('the list of protected secrets is not one');
  checkVersion(document.content, 'The list of protected secrets', VERSION);
  return parseSigned(contentSchema, document.content);
}

/** True for a collection that is the protected half of another in this vault, whether or not the two are joined. */
export function isHalf(state: VaultState, collection: string): boolean {
  return state.collections.has(wholeOf(collection) ?? '');
}

export class Protection {
  private readonly byKey = new Map<string, Place>();
  readonly borrowed: Set<string>;
  joined: string[];
  apart: string[];
  unsettled: boolean;

  /** `checkedAt` is the newest record that has passed the gate. */
  private constructor(
    readonly stored: ProtectionContent,
    readonly checkedAt: number,
  ) {
    for (const [collection, name] of stored.places) this.add({ collection, name });
    this.borrowed = new Set(stored.borrowed);
    this.joined = [...stored.joined];
    this.apart = [...stored.apart];
    this.unsettled = stored.unsettled;
  }

  /**
   * What is protected in a vault. A released owner stores no such fact, so a secret that no machine reads
   * also counts if it is bound or lies in a joined half. The next change stores that.
   */
  static of(
    state: VaultState,
    document: VaultDocument | undefined,
    bindings: VaultDocument | undefined,
  ): Protection {
    const protection = new Protection(protectionContent(document), document?.seq ?? 0);
    const inHalves = protection.joined.map(halfOf).flatMap((collection) => {
      const content = state.collections.get(collection);
      return content ? liveVersions(content).map(({ name }) => ({ collection, name })) : [];
    });
    // A binding counts here even if its signer has been revoked, since a restriction never lapses.
    for (const place of [...readEntries(BINDINGS, bindings).map(({ entry }) => entry), ...inHalves])
      if (
        !protection.has(place) &&
        isLive(state, place.collection, place.name) &&
        plainReaders(state, place.collection).length === 0
      )
        protection.add(place);
    return protection;
  }

  static async load(state: VaultState, documents: Documents | undefined): Promise<Protection> {
    const [document, bindings] = await Promise.all(
      [PROTECTION_DOCUMENT, BINDINGS.document].map((name) => documents?.(state, name)),
    );
    return Protection.of(state, document, bindings);
  }

  get places(): Place[] {
    return [...this.byKey.values()];
  }

  get isEmpty(): boolean {
    return this.byKey.size + this.joined.length + this.apart.length + this.stored.values.length === 0;
  }

  /** True if this differs from what is stored. */
  get isNew(): boolean {
    return JSON.stringify(this.content(this.stored.values)) !== JSON.stringify(this.stored);
  }

  has(place: Place): boolean {
    return this.byKey.has(keyOf(place));
  }

  add({ collection, name }: Place): void {
    this.byKey.set(keyOf({ collection, name }), { collection, name });
  }

  delete(place: Place): void {
    this.byKey.delete(keyOf(place));
    this.borrowed.delete(keyOf(place));
  }

  /**
   * Where a name of this collection is kept, if the name is protected. A released vault may have a plain
   * secret of the same name beside it, and that stays a secret of its own for as long as it lives.
   */
  homeOf(state: VaultState, place: Place): Place | undefined {
    const { collection, name } = place;
    const inHalf = { collection: halfOf(collection), name };
    if (this.has(inHalf) && !isLive(state, collection, name)) return inHalf;
    return this.has(place) ? { collection, name } : undefined;
  }

  /** Finds the entry that a collection's name means: its own, or a protected one in its half. Live ones come first. */
  find(state: VaultState, place: Place): Place {
    const home = this.homeOf(state, place);
    return home && entryAt(state, home) ? home : place;
  }

  /** The place of a protected name. Throws if the name is not protected. */
  require(state: VaultState, place: Place): Place {
    const home = this.homeOf(state, place);
    if (home) return home;
    throw new ClawdiaError(
      'NOT_FOUND',
      `${place.name} is not protected in "${place.collection}".`,
      '`clawdia vault list` shows which secrets are.',
    );
  }

  /** The protected keys that lie in halves. Read of a half, by its own name, is the one grant that shows them. */
  revealedBy(state: VaultState): Place[] {
    return this.places.filter((place) => isHalf(state, place.collection) && entryAt(state, place));
  }

  content(values: string[]): ProtectionContent {
    const { joined, apart, unsettled } = this;
    const places = this.places.map(({ collection, name }): [string, string] => [collection, name]);
    return { v: VERSION, places, borrowed: [...this.borrowed], joined, apart, unsettled, values };
  }
}
