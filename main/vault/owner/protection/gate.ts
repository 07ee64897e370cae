// The one gate that keeps a protected key from machines. `Change.seal` signs nothing that has not passed it.
//
// It compares who can decrypt each protected name and value before a change and after it, in every kept version
// and under any name. A machine may gain one in two ways only: an owner unprotects it, or grants that machine a
// protected half by its own name. The gate only refuses. `placement.ts` arranges changes so that they pass.
import { ClawdiaError } from '../../../protocol/errors';
import { halfOf } from '../../../protocol/records/halves';
import { isHalf, type Protection } from '../../protection';
import type { Keyring } from '../../reader/keyring';
import {
  isLive,
  keyOf,
  type Place,
  plainReaders,
  type StoredVersion,
  signers,
  storedVersions,
  type VaultState,
} from '../../state';
import type { Ledger } from '../ledger';
import { Fingerprints } from './fingerprints';

/** What age adds to a value that it encrypts to one recipient, at the least. */
const AGE_BYTES = 200;

type Kept = Place & { seq: number };

export class Gate {
  /** The protected values that a released vault has left where a machine reads them. There is nothing to guard. */
  private readonly loose = new Set<string>();
  private readonly before: Set<string>;
  private readonly known = new Set<string>();

  private constructor(
    private readonly base: VaultState,
    /** What is protected once the change is stored. */
    readonly protection: Protection,
    readonly prints: Fingerprints,
    private readonly ledger: Ledger,
    private readonly keyring: Keyring,
  ) {
    this.before = new Set(protection.places.map(keyOf));
  }

  static async open(
    base: VaultState,
    protection: Protection,
    ledger: Ledger,
    keyring: Keyring,
  ): Promise<Gate> {
    const gate = new Gate(
      base,
      protection,
      await Fingerprints.open(protection.stored.values, keyring),
      ledger,
      keyring,
    );
    if (protection.isEmpty) return gate;
    // The known values go first. Those that are learnt next are searched for everywhere.
    await gate.searchUngated();
    await gate.learnValues();
    for (const [collection, content] of base.collections) {
      const isRead = !protection.unsettled && plainReaders(base, collection).length > 0;
      for (const version of storedVersions(content)) {
        const place = { ...version, collection };
        const entry = content.entries.get(version.name);
        const isOpen =
          isRead && !protection.has(place) && !entry?.removed && entry?.current.seq === version.seq;
        for (const id of gate.heldAt(place)) (isOpen ? gate.loose : gate.known).add(id);
      }
    }
    return gate;
  }

  digestAt({ collection, name, seq }: Kept): string {
    return this.ledger.digestAt(collection, name, seq);
  }

  /** The protected values that are in a kept version. */
  heldAt(version: Kept): string[] {
    return this.prints.heldBy(this.digestAt(version));
  }

  /** Those of these values that are to be kept from machines. */
  guarded(ids: string[]): string[] {
    return ids.filter((id) => !this.loose.has(id));
  }

  /** Protects values, and finds the kept versions that hold them. Returns their ids. */
  async protectValues(values: Uint8Array[]): Promise<string[]> {
    const ids = values.flatMap((value) => this.prints.add(value) ?? []);
    for (const id of ids) this.loose.delete(id);
    await this.findHolders(ids);
    return ids;
  }

  /** Throws if a machine that is no owner could decrypt something protected in `after`, and could not before. */
  check(after: VaultState): void {
    const { base, protection } = this;
    if (protection.isEmpty) return;
    for (const [collection, content] of after.collections) {
      const earlier = base.collections.get(collection);
      const all = plainReaders(after, collection).map(({ recipient }) => recipient);
      const staying = all.filter((reader) => earlier?.readers.has(reader));
      // A new reader of a half was given it by name, and was told what that means.
      const readers = isHalf(after, collection) ? staying : all;
      if (readers.length === 0) continue;
      for (const version of storedVersions(content)) {
        const kept = { ...version, collection };
        const isNew = version.seq > base.head.seq;
        const held = this.guarded(this.heldAt(kept));
        const isTwin =
          isNew &&
          protection.has({ ...kept, collection: halfOf(collection) }) &&
          !isLive(base, collection, kept.name);
        if (!protection.has(kept) && held.length === 0 && !isTwin) continue;
        // Whoever was given a protected key by name also gets its later values.
        const mayStay = !isNew || (this.before.has(keyOf(kept)) && !held.some((id) => this.known.has(id)));
        const gains = (reader: string) =>
          !(mayStay && staying.includes(reader)) && !this.couldRead(reader, kept);
        if (readers.some(gains)) throw wouldReveal(kept);
      }
    }
  }

  /** The content of the document that records the protection in `after`. */
  async content(after: VaultState) {
    const { base, protection, prints } = this;
    const ownersOf = (state: VaultState) =>
      signers(state)
        .map(({ recipient }) => recipient)
        .join();
    if (!prints.isChanged && ownersOf(base) === ownersOf(after))
      return protection.content(protection.stored.values);
    const kept = [...after.collections].flatMap(([collection, content]) =>
      storedVersions(content).map((version) => this.digestAt({ ...version, collection })),
    );
    return protection.content([await prints.seal(after, new Set(kept))]);
  }

  private couldRead(reader: string, version: Kept): boolean {
    const digest = this.digestAt(version);
    return [...this.base.collections].some(
      ([collection, content]) =>
        content.readers.has(reader) &&
        storedVersions(content).some((other) => this.digestAt({ ...other, collection }) === digest),
    );
  }

  /** Takes the fingerprints of what a released owner has stored under protected names. */
  private async learnValues(): Promise<void> {
    const ids = await this.openEach(
      (kept) => this.protection.has(kept) && !this.prints.hasSeen(this.digestAt(kept)),
      (value) => this.prints.add(value),
    );
    await this.findHolders(ids.flatMap((id) => id ?? []));
  }

  /** Searches the values that have passed no gate: a released owner's, and all that a restore has brought back. */
  private async searchUngated(): Promise<void> {
    const [{ unsettled, checkedAt }, { shortest }] = [this.protection, this.prints];
    await this.openEach(
      (kept) =>
        (unsettled || kept.seq > checkedAt) && kept.size - AGE_BYTES > shortest && !this.protection.has(kept),
      (value) => this.prints.search(value),
    );
  }

  /** A copy is known by its digest, so only a longer value need be opened to see whether it holds one of these. */
  private async findHolders(ids: string[]): Promise<void> {
    const shortest = Math.min(...ids.map((id) => this.prints.lengthOf(id)));
    await this.openEach(
      (kept) => kept.size - AGE_BYTES > shortest && !this.before.has(keyOf(kept)),
      (value) => this.prints.search(value),
    );
  }

  private async openEach<T>(
    wanted: (version: StoredVersion & Place) => boolean,
    use: (value: Uint8Array) => T,
  ): Promise<T[]> {
    let results: T[] = [];
    for (const [collection, content] of this.base.collections) {
      const versions = storedVersions(content).filter((version) => wanted({ ...version, collection }));
      if (versions.length > 0)
        results = results.concat(await this.keyring.open(this.base, collection, versions, use));
    }
    return results;
  }
}

function wouldReveal({ collection, name }: Place): ClawdiaError {
  return new ClawdiaError(
    'VAULT_PROTECTED',
    `That would let a machine that reads "${collection}" read ${name}, which is protected or holds a protected key. Nothing was changed.`,
    `\`clawdia vault recipients\` shows who reads "${collection}". Give those machines Use of it instead, or run \`clawdia vault unprotect\`.`,
  );
}
