// A device may use a collection only while a present owner's signed grant and its own record both say so.

import { type Binding, describeBinding } from '../../protocol/records/binding';
import { union } from '../../protocol/records/scopes';
import type { SignedRecord } from '../../protocol/records/vault';
import { addTo } from '../../protocol/text/groups';
import type { Actor, Audit } from '../../storage/audit';
import { subjectOf } from '../../storage/audit';
import type { Transaction } from '../../storage/sql/database';
import { readDocument } from '../documents';
import { nodePrimitives } from '../primitives';
import { readableBy } from '../state';
import {
  BINDINGS,
  type EntryKind,
  GRANTS,
  isAt,
  readEntries,
  type SignedEntry,
  stands,
  type UseGrant,
} from '../use';
import type { Member, Members } from './members';
import type { VaultStore } from './store';

/** Indexes one document's entries by a key. It is rebuilt only when the document has been replaced. */
class Index<Entry> {
  private of?: SignedRecord;
  private groups = new Map<string, SignedEntry<Entry>[]>();

  constructor(
    private readonly store: VaultStore,
    private readonly kind: EntryKind<Entry>,
    private readonly keyOf: (entry: Entry) => string,
  ) {}

  standing(key: string): Entry[] {
    const { documents, state } = this.store;
    if (this.of !== documents.signed(this.kind.document)) {
      this.groups = new Map();
      for (const signed of this.all()) addTo(this.groups, this.keyOf(signed.entry), signed);
      this.of = documents.signed(this.kind.document);
    }
    return (this.groups.get(key) ?? [])
      .filter((signed) => stands(state, this.kind, signed, nodePrimitives))
      .map(({ entry }) => entry);
  }

  /** What a commit's documents add and remove. */
  difference(documents: SignedRecord[]): { added: Entry[]; removed: Entry[] } {
    const next = documents.map(readDocument).find(({ name }) => name === this.kind.document);
    if (!next) return { added: [], removed: [] };
    const lacking = (these: SignedEntry<Entry>[], others: SignedEntry<Entry>[]) => {
      const known = new Set(others.map(({ signature }) => signature));
      return these.filter(({ signature }) => !known.has(signature)).map(({ entry }) => entry);
    };
    const [before, after] = [this.all(), readEntries(this.kind, next)];
    return { added: lacking(after, before), removed: lacking(before, after) };
  }

  private all(): SignedEntry<Entry>[] {
    return readEntries(this.kind, this.store.documents.read(this.kind.document));
  }
}

/**
 * Tracks which devices may use which collections, and each key's binding. Use requires both an owner's signed
 * grant and an entry in the device's record, which a revoke ends. So a readmitted device does not regain a
 * grant that stayed signed because no owner was there to remove it.
 */
export class UseGrants {
  private readonly grants: Index<UseGrant>;
  private readonly bindings: Index<Binding>;

  constructor(
    private readonly store: VaultStore,
    private readonly parts: { devices: Members; audit: Audit },
  ) {
    this.grants = new Index(store, GRANTS, ({ deviceId }) => deviceId);
    this.bindings = new Index(store, BINDINGS, ({ collection, name }) => `${collection}/${name}`);
  }

  usedBy(device: Member | undefined): string[] {
    if (!device?.use?.length || device.revokedAtMs !== undefined) return [];
    const signed = this.grants.standing(device.deviceId).map(({ collection }) => collection);
    const read = readableBy(this.store.state, device.ageRecipient);
    return device.use.filter((name) => signed.includes(name) && !read.includes(name));
  }

  /** The collections that the device was approved to use, and that no owner has signed a grant for. */
  wantedBy(device: Member): string[] {
    const signed = device.use?.length ? this.grants.standing(device.deviceId) : [];
    return (device.use ?? []).filter((name) => !signed.some(({ collection }) => collection === name));
  }

  bindingOf(collection: string, name: string): Binding | undefined {
    return this.bindings.standing(`${collection}/${name}`).at(-1);
  }

  /** Audits what a commit's documents change, and returns the new `use` of each device that they concern. */
  async follow(
    tx: Transaction,
    actor: Actor,
    documents: SignedRecord[],
    admitting?: Member,
  ): Promise<Map<string, string[]>> {
    const { devices, audit } = this.parts;
    const bound = this.bindings.difference(documents);
    const subject = ({ collection, name }: Binding) => ({ id: `${collection}/${name}`, name });
    for (const one of bound.added)
      await audit.record(tx, actor, 'vault.bound', subject(one), describeBinding(one));
    for (const one of bound.removed)
      if (!bound.added.some(isAt(one))) await audit.record(tx, actor, 'vault.unbound', subject(one));

    const { added, removed } = this.grants.difference(documents);
    const uses = new Map<string, string[]>();
    for (const deviceId of new Set([...added, ...removed].map((grant) => grant.deviceId))) {
      const device = deviceId === admitting?.deviceId ? admitting : devices.member(deviceId);
      if (!device) continue;
      const of = (grants: UseGrant[]) =>
        grants.filter((grant) => grant.deviceId === deviceId).map(({ collection }) => collection);
      const [gained, lost] = [of(added), of(removed).filter((name) => !of(added).includes(name))];
      uses.set(
        deviceId,
        union(
          (device.use ?? []).filter((name) => !lost.includes(name)),
          gained,
        ),
      );
      if (gained.length > 0)
        await audit.record(tx, actor, 'vault.use-granted', subjectOf(device), gained.join(', '));
      if (lost.length > 0)
        await audit.record(tx, actor, 'vault.use-revoked', subjectOf(device), lost.join(', '));
    }
    return uses;
  }
}
