// A device is served a file only while it is a member that the log lists as a reader. No secret is stored while a
// revoked reader's key would still open it.

import type { Clock } from '../../platform/clock';
import { Signal } from '../../platform/emitter';
import type { Log } from '../../platform/log';
import { ClawdiaError, messageOf } from '../../protocol/errors';
import {
  type Access,
  type Chosen,
  planAccess,
  type Standing,
  withoutSurprises,
} from '../../protocol/records/access';
import { type Role, union } from '../../protocol/records/scopes';
import {
  type Commit,
  type CopyRead,
  DEFAULT_COLLECTION,
  type Fetch,
  type SignedRecord,
} from '../../protocol/records/vault';
import { unlessEmpty } from '../../protocol/text/groups';
import type { Actor, Audit } from '../../storage/audit';
import type { Identity } from '../../storage/keys/identity';
import type { Settings } from '../../storage/settings';
import type { Database, Transaction } from '../../storage/sql/database';
import type { Sql } from '../../storage/sql/tables';
import { documentsWith, EXPOSURE_DOCUMENT, GRANTS_DOCUMENT, PROTECTION_DOCUMENT } from '../document-names';
import { readDocument } from '../documents';
import { changesLedger } from '../exposure';
import { readBody } from '../log';
import { broken, Draft } from '../operations';
import type { Place } from '../state';
import {
  isSetUp,
  type Recipient,
  readableBy,
  requireCollection,
  signerWith,
  type VaultState,
} from '../state';
import { recordAccess, recordCopyReads } from './access-log';
import { auditLines, protectionLines } from './audit-lines';
import type { LocalOwner } from './local-owner';
import type { Member, Members } from './members';
import { checkUngated } from './released-owners';
import type { VaultStore } from './store';
import { UseGrants } from './use-grants';

interface Parts {
  database: Database;
  devices: Members;
  settings: Settings;
  audit: Audit;
  clock: Clock;
  log: Log;
  invites: { cancelRecoveries(tx: Transaction): Promise<unknown> };
  /** This machine's keys. A blind gateway has none. */
  local?: Identity;
  enabled: boolean;
}

const localOwner = () => import('./local-owner');

/**
 * The gateway's side of the vault. It serves fetches, stores commits and keeps the vault in step with
 * membership, signing those changes itself if this machine is an owner.
 */
export class VaultServer {
  readonly fetched = new Signal();
  readonly progress = new Signal<{ done: number; total: number }>();
  readonly use: UseGrants;

  constructor(
    readonly store: VaultStore,
    private readonly parts: Parts,
  ) {
    this.use = new UseGrants(store, parts);
  }

  get enabled(): boolean {
    return this.parts.enabled;
  }

  get localDeviceId(): string | undefined {
    return this.parts.local?.deviceId;
  }

  /** This machine's keys, if they are an owner's. */
  get owner(): Identity | undefined {
    const { local, settings } = this.parts;
    if (!local) return undefined;
    const { state } = this.store;
    return (
      isSetUp(state)
        ? signerWith(state, local.publicKey)
        : settings.current.ownerKey === local.publicKey
    )
      ? local
      : undefined;
  }

  /**
   * Finds the device's recipient in the log. The device id must match too, because any device can claim
   * another's public age key.
   */
  recipientOf(device: Member | undefined): Recipient | undefined {
    const recipient = this.store.state.recipients.get(device?.ageRecipient ?? '');
    return recipient?.deviceId === device?.deviceId ? recipient : undefined;
  }

  /** Recipients that are revoked or withdrawn but not yet re-keyed away, so their keys still decrypt. */
  cutOff(state: VaultState = this.store.state): Recipient[] {
    const { withdrawn = [] } = this.parts.settings.current;
    return [...state.recipients.values()].filter(
      ({ deviceId, recipient }) =>
        this.parts.devices.get(deviceId)?.revokedAtMs !== undefined || withdrawn.includes(recipient),
    );
  }

  /**
   * Collections that still have the key from a restored backup. A reader that the restored log does not list
   * may hold that key.
   */
  restored(state: VaultState = this.store.state): string[] {
    const { restoredEpochs = [] } = this.parts.settings.current;
    return restoredEpochs
      .filter(([name, epoch]) => state.collections.get(name)?.epoch === epoch)
      .map(([name]) => name);
  }

  get forgotten() {
    return this.parts.settings.current.forgotten ?? [];
  }

  get rekeyDue(): boolean {
    return this.cutOff().length > 0 || this.restored().length > 0 || this.store.protection.unsettled;
  }

  /** The recovery key with this signing key, unless it has been revoked or cut off. */
  recoveryKey(signingKey: string): Recipient | undefined {
    const signer = signerWith(this.store.state, signingKey);
    return signer?.kind === 'recovery' && !this.cutOff().includes(signer) ? signer : undefined;
  }

  /** The collections that a device reads now. */
  heldBy(device: Member | undefined): string[] {
    const recipient = this.recipientOf(device);
    const { withdrawn = [] } = this.parts.settings.current;
    return recipient && !withdrawn.includes(recipient.recipient)
      ? readableBy(this.store.state, recipient.recipient)
      : [];
  }

  checkCollections(collections: string[]): void {
    for (const name of collections)
      if (name !== DEFAULT_COLLECTION) requireCollection(this.store.state, name);
  }

  /** Throws if removing these recipients would leave the vault with no owner, or no recovery key. */
  checkMayLeave(leaving: (Recipient | undefined)[]): void {
    if (!leaving.some((recipient) => recipient?.signingKey)) return;
    const draft = new Draft(this.store.state);
    for (const gone of [...leaving, ...this.cutOff()]) draft.recipients.delete(gone?.recipient ?? '');
    draft.checkSigners();
  }

  /** Cuts recipients off from the vault without revoking their devices. The next re-key removes them. */
  async withdraw(tx: Transaction, recipients: Recipient[]): Promise<void> {
    if (recipients.length === 0) return;
    const { settings } = this.parts;
    const keys = recipients.map(({ recipient }) => recipient);
    await settings.change(tx, { withdrawn: union(settings.current.withdrawn ?? [], keys) });
  }

  /** The protected keys that a machine reads if it is given their half by name. */
  get revealed(): Place[] {
    return this.store.protection.revealedBy(this.store.state);
  }

  /** What a device has, or was approved for and is waiting to be given. */
  accessOf(device: Member | undefined): Access {
    return { collections: union(this.heldBy(device), device?.wanted ?? []), use: device?.use ?? [] };
  }

  /**
   * Gives a device its access as part of an admission, in one commit: `signed` by an owner elsewhere, or signed
   * here. Returns its new record of what it may use, and of what must wait for an owner.
   */
  async admit(
    tx: Transaction,
    actor: Actor,
    device: Member,
    { standing, asked, signed }: { standing: Standing; asked: Chosen & Access; signed?: Commit },
  ): Promise<Pick<Member, 'use' | 'wanted'>> {
    if (this.cutOff().some(({ deviceId }) => deviceId === device.deviceId)) {
      // Readmitting the device would cancel the re-key, and silently give it back its old collections.
      throw rekeyDue('This device was revoked, and the vault has not been re-keyed since.');
    }
    const { ageRecipient: recipient, deviceId, wanted } = device;
    if (!this.enabled || !recipient) return { wanted };
    const chosen = withoutSurprises(asked, this.revealed);
    const named = [...chosen.collections, ...chosen.use];
    if (named.length === 0 && standing !== 'returning') return { wanted, use: device.use };
    this.checkCollections(named);
    const plan = planAccess(this.accessOf(device), standing, chosen, this.store.protection.joined);
    const local = this.local(tx.sql);
    const grant = { device: { recipient, kind: 'device' as const, deviceId }, standing, chosen };
    const commit = signed ?? (local && (await (await localOwner()).signAccess(local, grant)));
    const { state, uses } = commit
      ? await this.apply(tx, actor, commit, device)
      : { state: this.store.state };
    // A released owner signs only the reading, and leaves the use to a gateway that has an owner's key.
    const unsigned =
      signed && local && !carries(signed, GRANTS_DOCUMENT, PROTECTION_DOCUMENT) ? plan.use : [];
    const rest =
      local &&
      unsigned.length > 0 &&
      (await (
        await localOwner()
      ).signUse(
        local,
        unsigned.map((collection) => ({ deviceId, collection })),
      ));
    if (rest) await this.apply(tx, actor, rest, device);

    const row = state.recipients.get(recipient);
    const held = row?.deviceId === deviceId ? readableBy(state, recipient) : [];
    const kept = uses?.get(deviceId) ?? (device.use ?? []).filter((name) => plan.use.includes(name));
    const use = union(
      kept,
      union(unsigned, chosen.use).filter((name) => plan.use.includes(name)),
    );
    const loses = this.heldBy(device).some((name) => !plan.collections.includes(name));
    if (loses && row && held.some((name) => !plan.collections.includes(name))) {
      // No owner is here to sign away the other collections. So the device is withdrawn: it loses everything
      // at the next re-key, and waits for an owner to grant the chosen ones.
      this.checkMayLeave([row]);
      await this.withdraw(tx, [row]);
      return { wanted: plan.collections, use };
    }
    if (commit && leavesCiphertext(commit))
      tx.afterCommit(() => void this.parts.database.scrub().catch(() => {}));
    return {
      wanted: plan.collections.filter((name) => !held.includes(name)),
      use: unlessEmpty(use.filter((name) => !held.includes(name))),
    };
  }

  /** Decrypts a secret's current value for the broker. Undefined if this machine is not an owner. */
  valueOf(collection: string, name: string): Promise<Uint8Array | undefined> {
    return this.parts.database.write(async ({ sql }) => {
      const local = this.local(sql);
      return local && (await localOwner()).readLocally(local, collection, name);
    });
  }

  /** This machine as an owner of a vault that is set up, if it is one. */
  local(sql: Sql): LocalOwner | undefined {
    const { owner, store } = this;
    const { devices, clock } = this.parts;
    const roll = () => ({
      users: devices.members().map((device) => ({ deviceId: device.deviceId, use: this.use.usedBy(device) })),
      cutOff: this.cutOff().map(({ recipient }) => recipient),
    });
    return owner && isSetUp(store.state) ? { store, owner, sql, now: clock.now(), roll } : undefined;
  }

  /** Does the re-key that is due, if this machine is an owner. */
  async rekey(actor: Actor): Promise<void> {
    if (!this.owner || !this.rekeyDue) return;
    const report = (done: number, total: number) => this.progress.emit({ done, total });
    await this.signAndApply(actor, async (local) => {
      const due = { recipients: local.roll().cutOff, restored: this.restored(), forgotten: this.forgotten };
      return (await localOwner()).signRekey(local, due, report);
    });
    await this.parts.database.scrub();
  }

  /** True if an older Clawdia has left the ledger unmade, or a protected key unrecorded. */
  get isBehind(): boolean {
    return !this.store.documents.signed(EXPOSURE_DOCUMENT) || this.store.protection.isNew;
  }

  /** Records what an older Clawdia has stored, bound or revoked, if this machine is an owner. */
  async reconcile(actor: Actor): Promise<void> {
    if (this.owner) await this.signAndApply(actor, async (local) => (await localOwner()).signCatchUp(local));
  }

  /** Stores a change that an owner signed elsewhere. */
  async commit(actor: Actor, commit: Commit): Promise<void> {
    const { database, log } = this.parts;
    await database.write((tx) => this.apply(tx, actor, commit));
    if (leavesCiphertext(commit)) await database.scrub();
    const ops = commit.record ? readBody(commit.record).ops : [];
    if ((!commit.documents && ops.some(changesLedger)) || this.store.protection.isNew)
      await this.reconcile(actor).catch((error) => log.warn(`The ledger is behind: ${messageOf(error)}`));
  }

  /** Throws for a node that has no age key, which may not even see the vault's log. */
  requireAgeKey({ role, deviceId }: Actor & { role: Role }): void {
    if (role === 'node' && !this.parts.devices.member(deviceId)?.ageRecipient) {
      throw new ClawdiaError(
        'VAULT_NO_ACCESS',
        'This device paired without an age key, so it has no vault access.',
        'Pair it with `clawdia join`.',
      );
    }
  }

  /** Records the fetch in the access log, and only then returns the reader's ciphertext. */
  async fetch(actor: Actor & { role: Role }, request: Fetch) {
    const { database, devices, settings, clock } = this.parts;
    this.requireAgeKey(actor);
    const fetched = await database.write(async (tx) => {
      actor.confirm?.();
      const { state } = this.store;
      const asked = state.recipients.get(request.recipient);
      const own = this.recipientOf(devices.member(actor.deviceId));
      // An admin may fetch for a recovery key, which is how a new machine becomes the owner.
      const allowed =
        asked && (asked === own || (asked.kind === 'recovery' && actor.scopes.includes('operator.admin')));
      const { readers, entries } = requireCollection(state, request.collection);
      const isCurrent = ({ name, version }: Fetch['entries'][number]) =>
        entries.get(name)?.current.version === version && !entries.get(name)?.removed;
      const withdrawn = settings.current.withdrawn?.includes(request.recipient);
      if (!allowed || withdrawn || !readers.has(request.recipient)) {
        throw new ClawdiaError(
          'VAULT_NO_ACCESS',
          `This device cannot read "${request.collection}".`,
          'An owner grants access with `clawdia vault grant`.',
        );
      }
      if (!asked.signingKey && this.store.protection.unsettled)
        throw rekeyDue(
          'The vault was restored from a backup, in which keys that are protected may be plain.',
        );
      if (!asked.signingKey && !request.entries.every(isCurrent)) {
        throw new ClawdiaError(
          'VAULT_STALE',
          'That version has been replaced, and only owners read earlier ones.',
          'Read the current one.',
        );
      }
      await recordAccess(tx, clock.now(), own?.deviceId ?? actor.deviceId ?? 'recovery', request);
      return this.store.fetch(tx.sql, request);
    });
    this.fetched.emit();
    return fetched;
  }

  /** Adds to the access log what a device says that it read from its offline copy. */
  reportReads(actor: Actor, reads: CopyRead[]): Promise<void> {
    const { database, clock } = this.parts;
    return database.write(async (tx) => {
      actor.confirm?.();
      await recordCopyReads(tx, clock.now(), actor.deviceId ?? '', reads);
    });
  }

  private signAndApply(
    actor: Actor,
    sign: (local: LocalOwner) => Promise<Commit | undefined>,
  ): Promise<void> {
    return this.parts.database.write(async (tx) => {
      const local = this.local(tx.sql);
      const commit = local && (await sign(local));
      if (commit) await this.apply(tx, actor, commit);
    });
  }

  /** Returns the vault afterwards, and the new `use` of each device whose grants the commit changes. */
  private async apply(
    tx: Transaction,
    actor: Actor,
    commit: Commit,
    admitting?: Member,
  ): Promise<{ state: VaultState; uses?: Map<string, string[]> }> {
    const { record, documents = [] } = commit;
    const before = this.store.state;
    const after = record ? await this.applyRecord(tx, actor, { ...commit, record }, admitting) : before;
    const cutOff = this.cutOff();
    const maySign = (key: string) =>
      Boolean(signerWith(before, key) ?? signerWith(after, key)) &&
      !cutOff.some(({ signingKey }) => signingKey === key);
    for (const document of documents) await this.store.documents.replace(tx, after, document, maySign);
    const uses = await this.use.follow(tx, actor, documents, admitting);
    await this.updateDevices(tx, uses, record, after, admitting);
    for (const [action, subject] of protectionLines(this.store.protection, documents))
      await this.parts.audit.record(tx, actor, action, subject);
    if (record || documents.length === 0) return { state: after, uses };
    const names = documents
      .map((document) => readDocument(document).name)
      .filter((name) => !documentsWith('audited').includes(name));
    if (names.length > 0)
      await this.parts.audit.record(tx, actor, 'vault.documents-signed', { id: names.join(', ') });
    tx.afterCommit(() => this.store.changed.emit());
    return { state: after, uses };
  }

  /**
   * Updates device records after a commit. A device that was granted something has `wanted` cleared, and a
   * collection that it can read is dropped from its `use`.
   */
  private async updateDevices(
    tx: Transaction,
    uses: Map<string, string[]>,
    record: SignedRecord | undefined,
    after: VaultState,
    admitting?: Member,
  ) {
    const { devices } = this.parts;
    const granted = (record ? readBody(record).ops : []).flatMap((op) =>
      op.op === 'add' || op.op === 'grant' || op.op === 'promote'
        ? (after.recipients.get(op.recipient)?.deviceId ?? [])
        : [],
    );
    for (const deviceId of new Set([...granted, ...uses.keys()])) {
      const device = devices.member(deviceId);
      if (!device || deviceId === admitting?.deviceId) continue;
      const reads = readableBy(after, device.ageRecipient);
      const use = (uses.get(deviceId) ?? device.use)?.filter((name) => !reads.includes(name));
      const wanted = granted.includes(deviceId) ? [] : device.wanted.filter((name) => !use?.includes(name));
      if (`${use} ${wanted}` !== `${device.use} ${device.wanted}`)
        await devices.setAccess(tx, deviceId, { use, wanted });
    }
  }

  private async applyRecord(
    tx: Transaction,
    actor: Actor,
    commit: Commit & { record: SignedRecord },
    admitting?: Member,
  ): Promise<VaultState> {
    const { settings, devices, audit } = this.parts;
    const { by, ops } = readBody(commit.record);
    const { ownerKey } = settings.current;
    const before = this.store.state;
    if (!isSetUp(before) && ownerKey && by !== ownerKey)
      throw broken(
        'Only the owner’s machine can set up the vault.',
        'Run `clawdia vault init` where the gateway runs.',
      );
    if (this.cutOff().some(({ signingKey }) => signingKey === by))
      throw broken('That change is signed by an owner who has been revoked.');
    const { protection } = this.store;
    const isUngated = !protection.isEmpty && !carries(commit, PROTECTION_DOCUMENT);
    const local = isUngated && ops.some(({ op }) => op === 'put') ? this.local(tx.sql) : undefined;
    const holdsProtected = local && (await (await localOwner()).protectedValueTest(local));
    const after = await this.store.apply(tx, commit, ownerKey ?? by);
    if (isUngated)
      await checkUngated(
        { ops, before, after },
        protection,
        holdsProtected && ((place) => holdsProtected(after, place)),
      );
    if (!ownerKey) await settings.change(tx, { ownerKey: by });

    const stillReading = this.cutOff(after).flatMap(({ recipient }) => readableBy(after, recipient));
    if (ops.some((op) => op.op === 'put' && stillReading.includes(op.collection))) {
      throw rekeyDue(
        'A revoked device still holds the key of this collection, so nothing new is written under it.',
      );
    }
    if (ops.some((op) => op.op === 'put' && this.restored(after).includes(op.collection)))
      throw rekeyDue(
        'This collection still has the key of a restored backup, so nothing new is written under it.',
      );
    await this.followRevocations(tx, before, after);
    const deviceOf = (recipient: string) => {
      const { deviceId } = after.recipients.get(recipient) ?? before.recipients.get(recipient) ?? {};
      return deviceId === admitting?.deviceId ? admitting : devices.get(deviceId);
    };
    for (const op of ops) {
      if (op.op !== 'add' && op.op !== 'grant' && op.op !== 'promote') continue;
      if (after.recipients.get(op.recipient)?.kind === 'recovery') continue;
      const device = deviceOf(op.recipient);
      if (device?.ageRecipient !== op.recipient || device.revokedAtMs !== undefined)
        throw broken('That recipient is not a paired device.');
    }
    for (const [action, subject, detail] of auditLines(ops, deviceOf))
      await audit.record(tx, actor, action, subject, detail);
    return after;
  }

  private async followRevocations(tx: Transaction, before: VaultState, after: VaultState): Promise<void> {
    const { settings, invites } = this.parts;
    const gone = after.revoked.slice(before.revoked.length);
    const { withdrawn = [] } = settings.current;
    const still = withdrawn.filter((key) => !gone.some(({ recipient }) => recipient === key));
    if (still.length < withdrawn.length) await settings.change(tx, { withdrawn: still });
    if (gone.some(({ kind }) => kind === 'recovery')) await invites.cancelRecoveries(tx);
  }
}

function carries({ documents = [] }: Commit, ...names: string[]): boolean {
  return documents.some((document) => names.includes(readDocument(document).name));
}

/** True if the commit replaces or deletes files, which the database must then not keep in its free pages. */
function leavesCiphertext({ record }: Commit): boolean {
  const ops = record ? readBody(record).ops : [];
  return ops.some((op) => (op.op === 'epoch' && op.epoch > 1) || (op.op === 'remove' && op.purge));
}

function rekeyDue(message: string): ClawdiaError {
  return new ClawdiaError(
    'VAULT_REKEY_DUE',
    message,
    'An owner re-keys in the app, or with `clawdia vault rekey`.',
  );
}
