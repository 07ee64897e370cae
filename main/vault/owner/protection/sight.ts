// Who can read a value, and who could? Every shield, every list of readers and `vault exposed` come from here.
// It is asked by value, so that a copy under another name and a kept or deleted version all count.

import type { Departure } from '../../../protocol/records/vault';
import { addTo } from '../../../protocol/text/groups';
import type { Leak } from '../../exposure';
import {
  entryAt,
  isLive,
  keyOf,
  type Place,
  plainReaders,
  readerName,
  storedVersions,
  type VaultState,
} from '../../state';
import type { Change } from '../change';
import type { Ledger } from '../ledger';
import type { Gate } from './gate';

/** For each reader, every `collection/name` under which it has or had the value. */
type Readers = Leak['readers'];

/** Finds, of these `collection/name`s, those that each device has fetched. */
export type FetchesOf = (places: string[]) => Promise<Map<string, Set<string>>>;

export class Sight {
  private readonly keptIn = new Map<string, Place[]>();
  private readonly departed: (digests: string[]) => Readers;
  private readonly present: (digests: string[]) => Readers;

  /** `unlogged` are losses of access that the log does not record. Undefined if the gateway stores no ledger. */
  static async of(change: Change, unlogged: Departure[] = []): Promise<Sight | undefined> {
    const [ledger, gate] = await Promise.all([change.ledger(), change.gate()]);
    return ledger && gate && new Sight(change.base, ledger, gate, unlogged);
  }

  private constructor(
    private readonly state: VaultState,
    private readonly ledger: Ledger,
    private readonly gate: Gate,
    private readonly unlogged: Departure[] = [],
  ) {
    const spans: Departure[] = [];
    for (const [collection, content] of state.collections) {
      for (const { name, seq } of storedVersions(content))
        addTo(this.keptIn, gate.digestAt({ collection, name, seq }), { collection, name });
      for (const reader of plainReaders(state, collection))
        spans.push({
          who: readerName(reader),
          collection,
          from: content.readers.get(reader.recipient) ?? 0,
          to: Infinity,
        });
    }
    this.departed = ledger.whoCould(ledger.departures(state, unlogged));
    this.present = ledger.whoCould(spans);
  }

  /** The live secrets that an owner has protected. `of` says whether that holds for their values. */
  get protectedSecrets(): Place[] {
    return this.gate.protection.places.filter(({ collection, name }) => isLive(this.state, collection, name));
  }

  /** Owners are left out. `can` decrypt the present value now, and `could` once, and no longer can. */
  of(place: Place): { can: Readers; could: Readers } {
    const digests = this.digestsOf(place);
    const can: Readers = new Map();
    for (const kept of digests.flatMap((digest) => this.keptIn.get(digest) ?? []))
      for (const reader of plainReaders(this.state, kept.collection))
        addTo(can, readerName(reader), keyOf(kept));
    const could = merged(this.departed(digests), this.present(digests));
    for (const who of can.keys()) could.delete(who);
    return { can, could };
  }

  /**
   * The secrets to change: those that a former reader could know, and protected keys that a machine fetched
   * while it still could.
   */
  async leaks(fetchesOf: FetchesOf): Promise<Leak[]> {
    const leaks = new Map(this.ledger.leaks(this.state, this.unlogged).map((leak) => [keyOf(leak), leak]));
    const keys = this.protectedSecrets
      .filter((place) => !this.ledger.isNotSecret(keyOf(place)))
      .map((place) => ({ place, could: this.of(place).could }));
    const fetched = await fetchesOf(keys.flatMap(({ could }) => [...could.values()].flat()));
    for (const { place, could } of keys) {
      const holding = [...could].filter(([who, places]) => places.some((one) => fetched.get(who)?.has(one)));
      const readers = merged(this.departed(this.digestsOf(place)), new Map(holding));
      if (readers.size > 0) leaks.set(keyOf(place), { ...place, readers });
    }
    return [...leaks.values()];
  }

  private digestsOf(place: Place): string[] {
    const entry = entryAt(this.state, place);
    const digest = entry && this.gate.digestAt({ ...place, seq: entry.current.seq });
    return digest ? this.gate.prints.alike(digest) : [];
  }
}

function merged(...all: Readers[]): Readers {
  const readers: Readers = new Map();
  for (const [who, places] of all.flatMap((one) => [...one]))
    for (const place of places) addTo(readers, who, place);
  return readers;
}
