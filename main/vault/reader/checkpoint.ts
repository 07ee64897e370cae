// Serialises a verified vault state, so that the next process need verify only the later records.
import type { Collection, Entry, VaultState, Version } from '../state';
import { versionsOf } from '../state';

/** The last member is an index into `exposures`. */
type PackedVersion = [version: number, seq: number, hash: string, size: number, at: number, exposed: number];
type PackedEntry = [name: string, removed: 0 | 1, current: PackedVersion, ...earlier: PackedVersion[]];

interface Packed extends Omit<VaultState, 'recipients' | 'collections'> {
  recipients: ReturnType<typeof recipientsOf>;
  /** Each distinct `exposedTo`, as indices into `readers`. Many versions share one. */
  exposures: number[][];
  readers: string[];
  collections: [
    name: string,
    epoch: number,
    publicKey: string,
    readers: [string, number][],
    entries: PackedEntry[],
  ][];
}

function recipientsOf({ recipients }: VaultState) {
  return [...recipients.values()];
}

/** Interns a key, and returns its index in order of first appearance. */
function indexIn(table: Map<string, number>, key: string): number {
  if (!table.has(key)) table.set(key, table.size);
  return table.get(key) ?? 0;
}

export function packState(state: VaultState): string {
  const [readers, exposures] = [new Map<string, number>(), new Map<string, number>()];
  const version = ({ version, seq, hash, size, at, exposedTo }: Version): PackedVersion => {
    const exposure = JSON.stringify(exposedTo.map((who) => indexIn(readers, who)));
    return [version, seq, hash, size, at, indexIn(exposures, exposure)];
  };
  const entry = ([name, kept]: [string, Entry]) =>
    [name, kept.removed ? 1 : 0, ...versionsOf(kept).map(version)] as PackedEntry;
  const packed: Packed = {
    ...state,
    recipients: recipientsOf(state),
    collections: [...state.collections].map(([name, { epoch, publicKey, readers, entries }]) => [
      name,
      epoch,
      publicKey,
      [...readers],
      [...entries].map(entry),
    ]),
    exposures: [...exposures.keys()].map((indices) => JSON.parse(indices)),
    readers: [...readers.keys()],
  };
  return JSON.stringify(packed);
}

/** Does no validation: the text must be what `packState` produced on this machine. */
export function unpackState(text: string): VaultState {
  const { exposures, readers, recipients, collections, ...rest }: Packed = JSON.parse(text);
  const exposed = exposures.map((indices) => indices.map((index) => readers[index] ?? ''));
  const version = (packed: PackedVersion): Version => ({
    version: packed[0],
    seq: packed[1],
    hash: packed[2],
    size: packed[3],
    at: packed[4],
    exposedTo: exposed[packed[5]] ?? [],
  });
  const collection = ([name, epoch, publicKey, since, all]: Packed['collections'][number]) => {
    const entries = new Map<string, Entry>();
    // Indexing is used because destructuring is slow in cold code, and there may be 50,000 entries.
    for (const packed of all)
      entries.set(packed[0], {
        removed: packed[1] === 1,
        current: version(packed[2]),
        earlier: packed.length > 3 ? (packed.slice(3) as PackedVersion[]).map(version) : [],
      });
    return [name, { epoch, publicKey, readers: new Map(since), entries } satisfies Collection] as const;
  };
  return {
    ...rest,
    recipients: new Map(recipients.map((recipient) => [recipient.recipient, recipient])),
    collections: new Map(collections.map(collection)),
  };
}
