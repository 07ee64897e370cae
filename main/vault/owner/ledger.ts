// The owners' record of every value that the vault has held, by digest. It is encrypted to the owners and the
// recovery keys, because a digest would let the gateway test guesses at a value.

import type { Signer } from '../../platform/keys/signing';
import { LIMITS } from '../../protocol/limits';
import type { Departure } from '../../protocol/records/vault';
import { addTo } from '../../protocol/text/groups';
import type { VaultDocument } from '../documents';
import { type Leak, type Summary, versionKey } from '../exposure';
import type { Keyring } from '../reader/keyring';
import { liveVersions, requireCollection, signerWith, storedVersions, type VaultState } from '../state';
import { type Content, KEPT, type Mark, openLedgerContent, type Row, sealForOwners } from './ledger-format';

const MARK_LABEL = 'clawdia/vault-mark/v1\n';

export type MarkKind = Mark['kind'];

function markText(vault: string, { kind, subject, seq }: Pick<Mark, 'kind' | 'subject' | 'seq'>): string {
  return MARK_LABEL + JSON.stringify([vault, kind, subject, seq]);
}

/** The decrypted ledger, which compares values by digest to find the secrets a former reader could know. */
export class Ledger {
  private readonly rows: Map<string, Row>;
  private marks: Mark[];
  private readonly lost: Content['lost'];
  private readonly forgotten: Map<string, Departure>;

  private constructor(
    { rows, marks, forgotten, lost }: Content,
    private readonly keyring: Keyring,
  ) {
    this.rows = new Map(rows.map((row) => [versionKey(row[1], row[2], row[3]), row]));
    this.marks = marks;
    this.lost = lost;
    this.forgotten = new Map();
    this.remember(forgotten);
  }

  /** Decrypts the ledger, and adds any versions that an older Clawdia stored without recording them. */
  static async open(
    state: VaultState,
    document: VaultDocument | undefined,
    keyring: Keyring,
  ): Promise<Ledger> {
    const ledger = new Ledger(await openLedgerContent(document, keyring.key, keyring.primitives), keyring);
    for (const [collection, content] of state.collections) {
      const missing = storedVersions(content).filter(
        ({ name, seq }) => !ledger.rows.has(versionKey(collection, name, seq)),
      );
      if (missing.length === 0) continue;
      await keyring.open(state, collection, missing, (value, { name, seq }) =>
        ledger.enter(collection, name, seq, digestOf(value, keyring)),
      );
    }
    ledger.follow(state);
    return ledger;
  }

  enter(collection: string, name: string, seq: number, digest: string): void {
    this.rows.set(versionKey(collection, name, seq), [digest, collection, name, seq, KEPT]);
  }

  /** Records former readers that are missing from the log because a backup was restored. */
  remember(forgotten: Departure[]): void {
    for (const departure of forgotten) {
      const { who, collection, from, to } = departure;
      this.forgotten.set(`${who}/${collection}/${from}/${to}`, departure);
    }
  }

  /** Syncs with a state: notes the versions that it has dropped, and removes marks that are invalid in it. */
  follow(state: VaultState): void {
    const kept = new Set<string>();
    const live = new Set<string>();
    for (const [collection, content] of state.collections) {
      for (const { name, seq } of storedVersions(content)) kept.add(versionKey(collection, name, seq));
      for (const [name, { removed }] of content.entries) if (!removed) live.add(`${collection}/${name}`);
    }
    for (const [key, row] of this.rows) if (row[4] === KEPT && !kept.has(key)) row[4] = state.head.seq;
    this.marks = this.marks.filter(
      (mark) =>
        (mark.kind === 'changed' || live.has(mark.subject)) &&
        signerWith(state, mark.by) &&
        this.keyring.primitives.verify(mark.by, markText(state.id, mark), mark.signature),
    );
    this.trim(state);
  }

  /** Marks a live secret. If `kind` is undefined, its marks are removed. */
  mark(
    state: VaultState,
    collection: string,
    name: string,
    kind: MarkKind | undefined,
    signer: Signer,
  ): void {
    const { seq = 0 } = requireCollection(state, collection).entries.get(name)?.current ?? {};
    const subjects = { 'not-secret': `${collection}/${name}`, changed: this.digestAt(collection, name, seq) };
    this.marks = this.marks.filter(
      (mark) => (kind && mark.kind !== kind) || mark.subject !== subjects[mark.kind],
    );
    if (!kind) return;
    const said = { kind, subject: subjects[kind], seq: state.head.seq };
    this.marks.push({ ...said, by: signer.publicKey, signature: signer.sign(markText(state.id, said)) });
  }

  /** The live secrets whose values a former reader could know, under any name and in any collection. */
  leaks(state: VaultState, coming: Departure[] = []): Leak[] {
    const departures = this.departures(state, coming);
    if (departures.length === 0) return [];
    const whoCould = this.whoCould(departures);
    const readersOf = new Map<string, Leak['readers']>();
    const notSecret = this.marked('not-secret');
    return [...state.collections].flatMap(([collection, content]) =>
      liveVersions(content).flatMap(({ name, seq }) => {
        const digest = this.digestAt(collection, name, seq);
        const readers = readersOf.get(digest) ?? whoCould([digest]);
        readersOf.set(digest, readers);
        return readers.size > 0 && !notSecret.has(`${collection}/${name}`)
          ? [{ collection, name, readers }]
          : [];
      }),
    );
  }

  /** Every loss of a collection that is known: from the log, from restores, and these that are `coming`. */
  departures(state: VaultState, coming: Departure[] = []): Departure[] {
    return [...state.departures, ...this.forgotten.values(), ...coming];
  }

  /**
   * Returns the question that every statement about access comes from: of those who read a collection in these
   * spans, who could decrypt a value with one of these digests, and under which names? A span that has not
   * ended has `to` set to Infinity.
   */
  whoCould(spans: Departure[]): (digests: string[]) => Leak['readers'] {
    const changedAt = this.marked('changed');
    const byDigest = new Map<string, { row: Row; lostReaders?: Departure[] }[]>();
    for (const row of this.rows.values()) addTo(byDigest, row[0], { row });
    for (const { rows, readers } of this.lost)
      for (const row of rows) addTo(byDigest, row[0], { row, lostReaders: readers });
    return (digests) => {
      const readers: Leak['readers'] = new Map();
      const changed = changedAt.get(digests[0] ?? '') ?? 0;
      for (const { row, lostReaders } of digests.flatMap((digest) => byDigest.get(digest) ?? [])) {
        for (const span of spans) {
          const { who, collection, to } = span;
          const during = lostReaders?.filter((one) => one.who === who && one.collection === collection) ?? [
            span,
          ];
          const until = to === Infinity && row[4] !== KEPT ? row[4] : to;
          if (until > changed && during.some((one) => couldRead(one, row)))
            addTo(readers, who, `${row[1]}/${row[2]}`);
        }
      }
      return readers;
    };
  }

  isNotSecret(place: string): boolean {
    return this.marked('not-secret').has(place);
  }

  /**
   * Lists the secrets for which `leaks` differs from the log's own answer. The result reveals no value, nor
   * which secrets have equal values.
   */
  summary(state: VaultState): Summary {
    const notSecret = this.marked('not-secret');
    const leaks = new Map(this.leaks(state).map((leak) => [`${leak.collection}/${leak.name}`, leak]));
    return [...state.collections].flatMap(([collection, content]) =>
      liveVersions(content).flatMap(({ name, seq, exposedTo }): Summary => {
        if (notSecret.has(`${collection}/${name}`)) return [[collection, name, seq, null]];
        const readers = leaks.get(`${collection}/${name}`)?.readers ?? new Map();
        const asLogged = readers.size === exposedTo.length && exposedTo.every((who) => readers.has(who));
        return asLogged ? [] : [[collection, name, seq, [...readers.keys()]]];
      }),
    );
  }

  seal(state: VaultState): Promise<string> {
    const { rows, marks, forgotten, lost } = this;
    const content = { rows: [...rows.values()], marks, forgotten: [...forgotten.values()], lost };
    return sealForOwners(state, content, this.keyring.primitives);
  }

  digestAt(collection: string, name: string, seq: number): string {
    return this.rows.get(versionKey(collection, name, seq))?.[0] ?? '';
  }

  /** Maps each subject that has a mark of this kind to the log `seq` at which it was marked. */
  private marked(kind: MarkKind): Map<string, number> {
    return new Map(this.marks.filter((mark) => mark.kind === kind).map(({ subject, seq }) => [subject, seq]));
  }

  /**
   * Keeps the rows of dropped versions within the limit. Those that no former reader could read are evicted
   * first, and then the oldest.
   */
  private trim(state: VaultState): void {
    const retired = [...this.rows].filter(([, row]) => row[4] !== KEPT);
    const excess = retired.length - LIMITS.retiredValues;
    if (excess <= 0) return;
    const departures = this.departures(state);
    const ranked = retired
      .map(([key, row]) => ({ key, dropped: row[4], leaked: departures.some((one) => couldRead(one, row)) }))
      .sort((a, b) => Number(a.leaked) - Number(b.leaked) || a.dropped - b.dropped);
    for (const { key } of ranked.slice(0, excess)) this.rows.delete(key);
  }
}

/** The digest by which the ledger compares values: the first 128 bits of SHA-256, in hex. */
export function digestOf(value: Uint8Array, { primitives }: Keyring): string {
  return primitives.sha256(value).slice(0, 32);
}

function couldRead({ collection, from, to }: Departure, [, inCollection, , stored, dropped]: Row): boolean {
  return collection === inCollection && stored < to && (dropped === KEPT || dropped > from);
}
