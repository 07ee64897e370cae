// What each operation of a record does, and what must hold after it. Above all, a collection that loses a reader
// must get a new key in the same record.

import { ClawdiaError } from '../protocol/errors';
import { LIMITS } from '../protocol/limits';
import type { Departure, Head } from '../protocol/records/vault';
import type { Operation } from './format';
import {
  type Collection,
  type Entry,
  idOf,
  isOwner,
  type Recipient,
  readableBy,
  readerName,
  signers,
  storedVersions,
  type VaultState,
  type Version,
  versionsOf,
} from './state';

type Op<Name> = Extract<Operation, { op: Name }>;

export function broken(
  rule: string,
  hint = '`clawdia vault recipients` shows how things stand.',
): ClawdiaError {
  return new ClawdiaError('VAULT_RULE', rule, hint);
}

/**
 * A mutable working copy of a vault state that applies operations and enforces the vault's rules. It is
 * copy-on-write, so the base state never changes.
 */
export class Draft implements VaultState {
  id: string;
  head: Head;
  readonly recipients: Map<string, Recipient>;
  readonly revoked: Recipient[];
  departures: readonly Departure[];
  readonly collections: Map<string, Collection>;
  /** Collections that have lost a reader, and have no new epoch yet. */
  readonly awaitingEpoch = new Set<string>();

  constructor(private readonly base: VaultState) {
    this.id = base.id;
    this.head = base.head;
    this.departures = base.departures;
    this.recipients = new Map(base.recipients);
    this.revoked = [...base.revoked];
    this.collections = new Map(base.collections);
  }

  /** `signer` is absent while the first record has not yet added its own signer. */
  apply(operation: Operation, at: number, signer?: Recipient): void {
    const makers = signer ? [idOf(signer)] : [];
    if (operation.op === 'add') this.add(operation, at, makers);
    else if (operation.op === 'promote') this.promote(operation, makers);
    else if (operation.op === 'grant') this.grant(operation);
    else if (operation.op === 'revoke') this.revoke(operation, at);
    else if (operation.op === 'epoch') this.startEpoch(operation);
    else if (operation.op === 'put') this.put(operation, at);
    else this.remove(operation);
  }

  /** Checks the invariants that must hold after every record. */
  check(): void {
    const [stale] = this.awaitingEpoch;
    if (stale) throw broken(`"${stale}" loses a reader without a new epoch.`);
    this.checkSigners();
  }

  checkSigners(): void {
    const all = [...this.recipients.values()];
    if (!all.some(isOwner))
      throw broken(
        'The last owner cannot be revoked.',
        'Make another first: `clawdia vault grant DEVICE --owner`.',
      );
    if (!all.some(({ kind }) => kind === 'recovery')) {
      throw broken(
        'The last recovery key cannot be revoked.',
        'Add another first: `clawdia vault add-recovery`.',
      );
    }
  }

  state(): VaultState {
    const { id, head, recipients, revoked, departures, collections } = this;
    return { id, head, recipients, revoked, departures, collections };
  }

  /** The number of the record that is being applied. */
  private get seq(): number {
    return this.head.seq + 1;
  }

  private add({ op: _op, ...added }: Op<'add'>, addedAt: number, makers: string[]): void {
    const { recipient, kind, deviceId, signingKey } = added;
    if (this.recipients.has(recipient)) throw broken('That key is already a recipient.');
    const wellFormed =
      kind === 'recovery' ? signingKey && !deviceId : deviceId && !(kind === 'browser' && signingKey);
    if (!wellFormed) throw broken(`That is not the form of a ${kind} recipient.`);
    this.recipients.set(recipient, { ...added, addedAt, makers });
    if (signingKey) this.grantAll(recipient);
  }

  private promote({ recipient, signingKey }: Op<'promote'>, makers: string[]): void {
    const known = this.recipient(recipient);
    if (known.kind !== 'device') throw broken('Only a device can be an owner.');
    this.recipients.set(recipient, { ...known, signingKey, makers: [...known.makers, ...makers] });
    this.grantAll(recipient);
  }

  private grantAll(recipient: string): void {
    for (const collection of this.collections.keys()) this.grant({ recipient, collection });
  }

  private grant({ recipient, collection }: Omit<Op<'grant'>, 'op'>): void {
    this.recipient(recipient);
    if (!this.collection(collection).readers.has(recipient))
      this.editReaders(collection).set(recipient, this.seq);
  }

  private revoke({ recipient, collection }: Op<'revoke'>, revokedAt: number): void {
    const known = this.recipient(recipient);
    const readable = readableBy(this, recipient);
    if (collection && known.signingKey) throw broken('Owners and recovery keys read every collection.');
    if (collection && !readable.includes(collection))
      throw broken(`That recipient cannot read "${collection}".`);
    const who = readerName(known);
    for (const name of collection ? [collection] : readable) {
      const from = this.collection(name).readers.get(recipient) ?? 0;
      this.departures = [...this.departures, { who, collection: name, from, to: this.seq }];
      this.editReaders(name).delete(recipient);
      this.awaitingEpoch.add(name);
      this.mapVersions(name, (version) =>
        version.exposedTo.includes(who) ? version : { ...version, exposedTo: [...version.exposedTo, who] },
      );
    }
    if (collection) return;
    this.recipients.delete(recipient);
    this.revoked.push({ ...known, revokedAt });
  }

  private startEpoch({ collection: name, epoch, publicKey, files }: Op<'epoch'>): void {
    const earlier = this.collections.get(name);
    if (epoch !== (earlier?.epoch ?? 0) + 1 || publicKey === earlier?.publicKey)
      throw broken(`That is not the next epoch of "${name}".`);
    this.collections.set(name, {
      readers: new Map(signers(this).map(({ recipient }) => [recipient, this.seq])),
      entries: new Map(),
      ...earlier,
      epoch,
      publicKey,
    });
    const fresh = new Map(
      files.map(([entry, version, hash, size]) => [`${entry}/${version}`, { hash, size }]),
    );
    const incomplete = () =>
      broken(`The new epoch of "${name}" does not encrypt exactly its entries afresh.`);
    if (files.length !== storedVersions(earlier).length) throw incomplete();
    this.mapVersions(name, (version, entry) => {
      const file = fresh.get(`${entry}/${version.version}`);
      if (!file || file.hash === version.hash) throw incomplete();
      return { ...version, ...file };
    });
    this.awaitingEpoch.delete(name);
  }

  private put({ collection, name, version, hash, size, restores }: Op<'put'>, at: number): void {
    if (this.awaitingEpoch.has(collection))
      throw broken(`"${collection}" is written under an epoch that is being ended.`);
    const entries = this.editEntries(collection);
    const entry = entries.get(name);
    if (version !== (entry?.current.version ?? 0) + 1)
      throw broken(`That is not the next version of ${name}.`);
    const kept = entry ? versionsOf(entry) : [];
    // A restored version is exposed to the same former readers as the version it restores.
    const exposedTo = kept.find((old) => old.version === restores)?.exposedTo ?? [];
    entries.set(name, {
      removed: false,
      current: { version, seq: this.seq, hash, size, at, exposedTo },
      earlier: kept.slice(0, LIMITS.entryVersions - 1),
    });
  }

  private remove({ collection, name, purge }: Op<'remove'>): void {
    const entries = this.editEntries(collection);
    const entry = entries.get(name);
    if (!entry) throw broken(`There is no ${name} to remove.`);
    if (purge) entries.delete(name);
    else entries.set(name, { ...entry, removed: true });
  }

  private mapVersions(collection: string, change: (version: Version, name: string) => Version): void {
    const entries = this.editEntries(collection);
    for (const [name, { removed, current, earlier }] of entries) {
      entries.set(name, {
        removed,
        current: change(current, name),
        earlier: earlier.map((version) => change(version, name)),
      });
    }
  }

  private recipient(recipient: string): Recipient {
    const known = this.recipients.get(recipient);
    if (!known) throw broken('That key is not a recipient.');
    return known;
  }

  private collection(name: string): Collection {
    const collection = this.collections.get(name);
    if (!collection) throw broken(`There is no collection "${name}".`);
    return collection;
  }

  private editReaders(name: string): Map<string, number> {
    const collection = this.collection(name);
    const shared = collection.readers === this.base.collections.get(name)?.readers;
    const readers = shared ? new Map(collection.readers) : (collection.readers as Map<string, number>);
    this.collections.set(name, { ...collection, readers });
    return readers;
  }

  private editEntries(name: string): Map<string, Entry> {
    const collection = this.collection(name);
    const shared = collection.entries === this.base.collections.get(name)?.entries;
    const entries = shared ? new Map(collection.entries) : (collection.entries as Map<string, Entry>);
    this.collections.set(name, { ...collection, entries });
    return entries;
  }
}
