// Recognises a protected value, alone or inside a longer one, without keeping it. The fingerprints are encrypted
// to the owners and the recovery keys, because they would let the gateway test guesses.
import * as z from 'zod';
import { LIMITS } from '../../../protocol/limits';
import { union } from '../../../protocol/records/scopes';
import { addTo } from '../../../protocol/text/groups';
import { eachWindow, hashOf } from '../../../protocol/text/rolling-hash';
import type { Keyring } from '../../reader/keyring';
import type { VaultState } from '../../state';
import { digestOf } from '../ledger';
import { openForOwners, sealForOwners } from '../ledger-format';

/** A shorter value is protected by its name alone, since it would turn up in other secrets by chance. */
const SHORTEST = 8;
const BASE = 0x01000193;

/** The digest of a value with no white space around it, its length, and the rolling hash of its last bytes. */
const printSchema = z.tuple([z.string(), z.number(), z.number()]);
type Print = z.output<typeof printSchema>;

const contentSchema = z.object({
  prints: z.array(printSchema),
  /** The digests of whole stored values, each with the protected values that are in it. */
  holders: z.array(z.tuple([z.string(), z.array(z.string())])),
});

function trimmed(value: Uint8Array): Uint8Array {
  const isSpace = (byte = 0) => byte === 32 || (byte >= 9 && byte <= 13);
  let [from, to] = [0, value.length];
  while (from < to && isSpace(value[from])) from++;
  while (to > from && isSpace(value[to - 1])) to--;
  return value.subarray(from, to);
}

export class Fingerprints {
  isChanged = false;
  private readonly prints = new Map<string, Print>();
  private readonly holders = new Map<string, string[]>();
  private byTail?: Map<number, Print[]>;

  private constructor(private readonly keyring: Keyring) {}

  static async open(files: string[], keyring: Keyring): Promise<Fingerprints> {
    const all = new Fingerprints(keyring);
    for (const file of files) {
      const content = await openForOwners(contentSchema, file, keyring.key, keyring.primitives);
      for (const print of content?.prints ?? []) all.prints.set(print[0], print);
      for (const [digest, ids] of content?.holders ?? []) all.note(digest, ids);
    }
    all.isChanged = files.length > 1;
    return all;
  }

  /** The name by which a value is known here. It need not be protected. */
  idOf(value: Uint8Array): string {
    return digestOf(trimmed(value), this.keyring);
  }

  get shortest(): number {
    return Math.min(...[...this.prints.values()].map(([, length]) => length));
  }

  lengthOf(id: string): number {
    return this.prints.get(id)?.[1] ?? Infinity;
  }

  /** Protects a value. Returns its id, unless it is too short to be recognised. */
  add(value: Uint8Array): string | undefined {
    const core = trimmed(value);
    this.note(digestOf(value, this.keyring), []);
    if (core.length < SHORTEST) return undefined;
    const id = this.idOf(value);
    this.prints.delete(id);
    this.prints.set(id, [id, core.length, hashOf(core.subarray(-SHORTEST), BASE)]);
    this.byTail = undefined;
    // The ledger knows a deleted version only by its digest, so the form that `echo` gives is named in advance.
    const echoed = new Uint8Array(core.length + 1).fill(10);
    echoed.set(core);
    for (const form of [value, core, echoed]) this.note(digestOf(form, this.keyring), [id]);
    echoed.fill(0);
    return id;
  }

  delete(id: string): void {
    this.prints.delete(id);
    this.byTail = undefined;
    this.isChanged = true;
  }

  /** Finds the protected values in a value, and remembers them under its digest. */
  search(value: Uint8Array): string[] {
    if (!this.byTail) {
      this.byTail = new Map();
      for (const print of this.prints.values()) addTo(this.byTail, print[2], print);
    }
    const { byTail } = this;
    const found = new Set<string>();
    if (byTail.size > 0)
      eachWindow(value, SHORTEST, BASE, (tail, end) => {
        for (const [id, length] of byTail.get(tail) ?? [])
          if (
            length <= end &&
            !found.has(id) &&
            digestOf(value.subarray(end - length, end), this.keyring) === id
          )
            found.add(id);
      });
    if (found.size > 0) this.note(digestOf(value, this.keyring), [...found]);
    return [...found];
  }

  hasSeen(digest: string): boolean {
    return this.holders.has(digest);
  }

  /** The protected values that are known to be in the stored value with this digest. */
  heldBy(digest: string): string[] {
    return (this.holders.get(digest) ?? []).filter((id) => this.prints.has(id));
  }

  /** This digest, and those of all other values that share a protected value with it. */
  alike(digest: string): string[] {
    const ids = this.heldBy(digest);
    const others =
      ids.length === 0 ? [] : [...this.holders].filter(([, held]) => held.some((id) => ids.includes(id)));
    return union(
      [digest],
      others.map(([other]) => other),
    );
  }

  /** `kept` are the digests of the versions that the vault keeps. Only other values are forgotten, oldest first. */
  seal(state: VaultState, kept: Set<string>): Promise<string> {
    const inUse = new Set([...kept].flatMap((digest) => this.heldBy(digest)));
    const retired = [...this.prints.keys()].filter((id) => !inUse.has(id));
    for (const id of retired.slice(0, Math.max(0, retired.length - LIMITS.retiredValues))) this.delete(id);
    const holders = [...this.holders.keys()]
      .map((digest) => [digest, this.heldBy(digest)] as const)
      .filter(([digest, ids]) => ids.length > 0 || kept.has(digest));
    return sealForOwners(state, { prints: [...this.prints.values()], holders }, this.keyring.primitives);
  }

  private note(digest: string, ids: string[]): void {
    const known = this.holders.get(digest);
    if (known && ids.every((id) => known.includes(id))) return;
    this.holders.set(digest, union(known ?? [], ids));
    this.isChanged = true;
  }
}
