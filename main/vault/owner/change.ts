// Every record and document that an owner signs is built here, from a verified state. What the gateway says can
// narrow a change, and never widen it.

import { generateX25519Identity, identityToRecipient } from 'age-encryption';
import type { Signer } from '../../platform/keys/signing';
import { ClawdiaError } from '../../protocol/errors';
import { LIMITS } from '../../protocol/limits';
import { union } from '../../protocol/records/scopes';
import {
  type Commit,
  DEFAULT_COLLECTION,
  type Departure,
  type SignedRecord,
} from '../../protocol/records/vault';
import { addTo } from '../../protocol/text/groups';
import { encrypterTo } from '../age';
import { EXPOSURE_DOCUMENT, LEDGER_DOCUMENT, PROTECTION_DOCUMENT } from '../document-names';
import type { Documents } from '../documents';
import { changesLedger } from '../exposure';
import { LOG_LABEL, LOG_VERSION, type Operation } from '../format';
import { inBatches } from '../in-batches';
import { recordHash } from '../log';
import { broken, Draft } from '../operations';
import { Protection } from '../protection';
import type { Keyring } from '../reader/keyring';
import {
  alreadySetUp,
  entryAt,
  isSetUp,
  keyOf,
  notSetUp,
  type Place,
  type Recipient,
  readableBy,
  requireCollection,
  type StoredVersion,
  storedVersions,
  type VaultState,
} from '../state';
import { GRANTS, type UseGrant } from '../use';
import { Edits } from './edits';
import { digestOf, Ledger, type MarkKind } from './ledger';
import { Gate } from './protection/gate';

export type Newcomer = Omit<Recipient, 'addedAt' | 'revokedAt' | 'makers' | 'vouched'>;
export type Progress = (done: number, total: number) => void;

export type User = Omit<UseGrant, 'at'>;

/** What only the gateway knows. Its word can narrow what an owner signs, and never widen it. */
export interface Roll {
  /** The collections that each member is let use. A revoke ends that, and leaves the signed grant behind. */
  users: { deviceId: string; use: string[] }[];
  /** The recipients that have been revoked, and that no re-key has removed yet. */
  cutOff: string[];
}

/** What a change reads besides the log. `documents` is absent if the gateway is too old to store any. */
export interface Surroundings {
  keyring: Keyring;
  documents?: Documents;
  roll(): Promise<Roll>;
}

export function notOwner(): ClawdiaError {
  return new ClawdiaError(
    'VAULT_NOT_OWNER',
    'Only an owner changes the vault, and this device is not one.',
    'Do it on the owner’s machine. If that is lost, run `clawdia recover`.',
  );
}

/**
 * An owner's change to the vault, built up and then signed as one record. It stores nothing itself, and `seal`
 * signs nothing that `gate.ts` refuses.
 */
export class Change {
  readonly keyring: Keyring;
  readonly edits: Edits;
  private readonly draft: Draft;
  private readonly ops: Operation[] = [];
  private readonly files: string[] = [];
  /** The age identity (private key) of each epoch that this change starts, by collection. */
  private readonly identities = new Map<string, string>();
  /** Ledger updates, deferred until the record has been signed. */
  private readonly entries: ((ledger: Ledger, after: VaultState) => void)[] = [];
  private readonly opened: {
    ledger?: Promise<Ledger>;
    protection?: Promise<Protection>;
    gate?: Promise<Gate>;
    roll?: Promise<Roll>;
  } = {};

  constructor(
    readonly base: VaultState,
    private readonly signer: Signer,
    private readonly now: number,
    private readonly around: Surroundings,
  ) {
    this.draft = new Draft(base);
    this.keyring = around.keyring;
    this.edits = new Edits(base, signer, around.keyring.primitives, around.documents);
  }

  /** The vault as the change has left it so far. */
  get state(): VaultState {
    return this.draft;
  }

  /** What is protected. Changes to it are signed with the rest. */
  protection(): Promise<Protection> {
    this.opened.protection ??= Protection.load(this.base, (_, name) => this.edits.stored(name));
    return this.opened.protection;
  }

  /** Undefined, like the ledger, where the gateway stores no documents. */
  async gate(): Promise<Gate | undefined> {
    const [ledger, protection] = await Promise.all([this.ledger(), this.protection()]);
    if (ledger) this.opened.gate ??= Gate.open(this.base, protection, ledger, this.keyring);
    return this.opened.gate;
  }

  async ledger(): Promise<Ledger | undefined> {
    if (!this.around.documents) return undefined;
    this.opened.ledger ??= Promise.all(
      [LEDGER_DOCUMENT, EXPOSURE_DOCUMENT].map((name) => this.edits.stored(name)),
    ).then(([sealed]) => Ledger.open(this.base, sealed, this.keyring));
    return this.opened.ledger;
  }

  /** Who may use what: both signed by a present owner, and in force at the gateway. */
  async users(): Promise<User[]> {
    const signed = await this.edits.standing(GRANTS);
    if (signed.length === 0) return [];
    const inForce = new Map((await this.roll()).users.map(({ deviceId, use }) => [deviceId, use]));
    return signed
      .filter(({ deviceId, collection }) => inForce.get(deviceId)?.includes(collection))
      .map(({ deviceId, collection }) => ({ deviceId, collection }));
  }

  async withoutCutOff(recipients: Recipient[]): Promise<Recipient[]> {
    const { cutOff = [] } = recipients.length > 0 ? await this.roll() : {};
    return recipients.filter(({ recipient }) => !cutOff.includes(recipient));
  }

  async setUp(owner: Newcomer, recovery: Newcomer): Promise<void> {
    if (isSetUp(this.base)) throw alreadySetUp();
    this.push({ op: 'add', ...owner });
    this.push({ op: 'add', ...recovery });
    await this.startEpoch(DEFAULT_COLLECTION);
  }

  /**
   * Lets a recipient read collections, adding it to the vault if need be. One with a signing key becomes an
   * owner. Each collection costs one key wrap, however many secrets it holds.
   */
  grant(newcomer: Newcomer, collections: string[]): void {
    if (!isSetUp(this.base)) throw notSetUp();
    const { recipient, signingKey, deviceId } = newcomer;
    const known = this.draft.recipients.get(recipient);
    if (known && known.deviceId !== deviceId)
      throw broken('That age key already belongs to another recipient.');
    if (!known) this.push({ op: 'add', ...newcomer });
    else if (signingKey && !known.signingKey) this.push({ op: 'promote', recipient, signingKey });
    for (const collection of collections) {
      if (!requireCollection(this.draft, collection).readers.has(recipient))
        this.push({ op: 'grant', recipient, collection });
    }
  }

  /**
   * Adds a no-op grant for a recovery key to sign. The log is a hash chain, so that signature vouches for the
   * whole log so far, back to the first owner's key.
   */
  vouch(recipient: string): void {
    this.push({ op: 'grant', recipient, collection: DEFAULT_COLLECTION });
  }

  /** Takes a collection from a recipient. A re-key must follow in this change. */
  drop(recipient: string, collection: string): void {
    this.push({ op: 'revoke', recipient, collection });
  }

  /** Removes recipients, and moves every collection that they could read to a new key. */
  async revoke(recipients: string[], collection?: string, onProgress?: Progress): Promise<void> {
    for (const recipient of recipients) this.push({ op: 'revoke', recipient, collection });
    await this.rekey([], onProgress);
  }

  /**
   * Revokes a recipient from every collection outside `keep`, and re-keys those. An owner that would lose any
   * collection is revoked from the whole vault.
   */
  async narrow(recipient: string, keep: string[], onProgress?: Progress): Promise<void> {
    const held = readableBy(this.draft, recipient);
    const lost = held.filter((collection) => !keep.includes(collection));
    if (lost.length === 0) return;
    const wholly = lost.length === held.length || this.draft.recipients.get(recipient)?.signingKey;
    for (const collection of wholly ? [undefined] : lost) this.push({ op: 'revoke', recipient, collection });
    await this.rekey([], onProgress);
  }

  /** Moves these collections to new keys, and with them any that have lost a reader. */
  async rekey(collections: string[], onProgress?: Progress): Promise<void> {
    this.draft.checkSigners();
    const names = union([...this.draft.awaitingEpoch], collections).filter(
      (name) => !this.identities.has(name),
    );
    const sizes = names.map((name) => storedVersions(requireCollection(this.base, name)).length);
    const total = sizes.reduce((sum, size) => sum + size, 0);
    let before = 0;
    for (const [index, name] of names.entries()) {
      await this.startEpoch(name, (done) => onProgress?.(before + done, total));
      before += sizes[index] ?? 0;
    }
  }

  /** Schedules a ledger update. `forgotten` are former readers that a restored backup's log lacks. */
  reconcile(forgotten: Departure[] = []): void {
    this.entries.push((ledger) => ledger.remember(forgotten));
  }

  mark(collection: string, name: string, kind: MarkKind | undefined): void {
    this.entries.push((ledger, after) => ledger.mark(after, collection, name, kind, this.signer));
  }

  /** Signs these grants of Use, in place of any earlier ones for the same device and collection. */
  async grantUse(users: User[]): Promise<void> {
    for (const { collection } of users) requireCollection(this.draft, collection);
    const keys = new Set(users.map(({ deviceId, collection }) => `${deviceId}/${collection}`));
    await this.edits.replaceEntries(
      GRANTS,
      ({ deviceId, collection }) => keys.has(`${deviceId}/${collection}`),
      users.map((user) => ({ ...user, at: this.now })),
    );
  }

  /** For each secret, whether its place has that very value now. */
  async alreadyStored(secrets: (Place & { value: Uint8Array })[]): Promise<boolean[]> {
    const [live, digests] = [new Map<string, StoredVersion[]>(), new Map<string, string>()];
    for (const secret of secrets) {
      const entry = entryAt(this.draft, secret)?.removed === false && entryAt(this.base, secret);
      if (entry) addTo(live, secret.collection, { ...entry.current, name: secret.name });
    }
    const ledger = live.size > 0 ? await this.ledger() : undefined;
    for (const [collection, versions] of live) {
      const note = (digest: string, { name }: StoredVersion) =>
        digests.set(keyOf({ collection, name }), digest);
      if (ledger) for (const one of versions) note(ledger.digestAt(collection, one.name, one.seq), one);
      else
        await this.keyring.open(this.base, collection, versions, (value, one) =>
          note(digestOf(value, this.keyring), one),
        );
    }
    return secrets.map((secret) => digests.get(keyOf(secret)) === digestOf(secret.value, this.keyring));
  }

  /** Makes a collection, unless there is one of that name. */
  async create(collection: string): Promise<void> {
    if (!isSetUp(this.base)) throw notSetUp();
    if (!this.draft.collections.has(collection)) await this.startEpoch(collection);
  }

  /** Stores values exactly here. `protection/writes.ts` is the way in for a value whose place is not settled. */
  async put(
    collection: string,
    secrets: { name: string; value: Uint8Array; restores?: number }[],
  ): Promise<void> {
    const large = secrets.find(({ value }) => value.length > LIMITS.entryBytes);
    if (large)
      throw new ClawdiaError(
        'TOO_LARGE',
        `${large.name} is over ${LIMITS.entryBytes} bytes.`,
        'Keep a key in the vault, and the data elsewhere.',
      );
    await this.create(collection);
    const [ledger, gate] = [await this.ledger(), await this.gate()];
    const encrypt = encrypterTo(requireCollection(this.draft, collection).publicKey);
    const encrypted = await inBatches(secrets, async (secret) => ({
      ...secret,
      file: await encrypt(secret.value),
    }));
    for (const { name, value, restores, file } of encrypted) {
      ledger?.enter(collection, name, this.base.head.seq + 1, digestOf(value, this.keyring));
      gate?.prints.search(value);
      const version = (requireCollection(this.draft, collection).entries.get(name)?.current.version ?? 0) + 1;
      this.push({ op: 'put', collection, name, version, restores, ...this.attach(file) });
    }
  }

  remove(collection: string, name: string, purge: boolean): void {
    this.push({ op: 'remove', collection, name, purge });
  }

  /**
   * Signs the change, and wraps each collection's key for the readers that lack it. Resolves to undefined if
   * nothing was changed.
   */
  async seal(): Promise<Commit | undefined> {
    await this.passGate();
    const record = this.ops.length > 0 ? this.sign() : undefined;
    await this.sealLedger();
    const signed = await this.edits.sign(this.draft.state());
    const documents = signed.length > 0 ? signed : undefined;
    if (!record && !documents) return undefined;
    return { record, keys: await this.wrapKeys(), files: this.files, documents };
  }

  /**
   * Every record in a vault with protected secrets carries their list. That tells the gateway that the record
   * has passed this gate, which a released owner's has not.
   */
  private async passGate(): Promise<void> {
    const protection = await this.protection();
    const isDue = this.ops.length > 0 || protection.isNew;
    const gate = !protection.isEmpty && (isDue || this.opened.gate) && (await this.gate());
    if (!gate || !(isDue || gate.prints.isChanged)) return;
    gate.check(this.draft);
    this.edits.replace(PROTECTION_DOCUMENT, await gate.content(this.draft));
  }

  private roll(): Promise<Roll> {
    this.opened.roll ??= this.around.roll();
    return this.opened.roll;
  }

  private sign(): SignedRecord {
    this.draft.check();
    const { seq, hash } = this.base.head;
    const body = JSON.stringify({
      v: LOG_VERSION,
      seq: seq + 1,
      prev: hash,
      at: this.now,
      by: this.signer.publicKey,
      ops: this.ops,
    });
    const record = { body, signature: this.signer.sign(LOG_LABEL + body) };
    this.draft.head = { seq: seq + 1, hash: recordHash(record, this.keyring.primitives) };
    this.draft.id ||= this.draft.head.hash;
    return record;
  }

  /** Updates the ledger and its summary, if the change affects them. A plain grant does not. */
  private async sealLedger(): Promise<void> {
    const ledger = (this.entries.length > 0 || this.ops.some(changesLedger)) && (await this.ledger());
    if (!ledger) return;
    const after = this.draft.state();
    for (const entry of this.entries) entry(ledger, after);
    ledger.follow(after);
    this.edits.replace(LEDGER_DOCUMENT, await ledger.seal(after));
    this.edits.replace(EXPOSURE_DOCUMENT, ledger.summary(after));
  }

  private async wrapKeys(): Promise<Commit['keys']> {
    const keys: Commit['keys'] = [];
    for (const [collection, { readers }] of this.draft.collections) {
      const fresh = this.identities.get(collection);
      const lacking = [...readers.keys()].filter(
        (reader) => fresh || !this.base.collections.get(collection)?.readers.has(reader),
      );
      if (lacking.length === 0) continue;
      const identity = fresh ?? (await this.keyring.identityOf(this.base, collection));
      const wrap = async (recipient: string) => {
        const file = await encrypterTo(recipient)(`${identity}\n`).catch(() => {
          throw new ClawdiaError(
            'INVALID_REQUEST',
            'Nothing can be encrypted to that device’s age key.',
            'Reject it, or approve it with no vault access.',
          );
        });
        return { collection, recipient, file: this.keyring.primitives.toBase64(file) };
      };
      for (const key of await inBatches(lacking, wrap)) keys.push(key);
    }
    return keys;
  }

  private async startEpoch(collection: string, onProgress?: (done: number) => void): Promise<void> {
    const identity = await generateX25519Identity();
    const publicKey = await identityToRecipient(identity);
    const encrypt = encrypterTo(publicKey);
    const earlier = this.base.collections.get(collection);
    const afresh = async (
      value: Uint8Array,
      { name, version }: { name: string; version: number },
    ): Promise<[string, number, string, number]> => {
      const { hash, size } = this.attach(await encrypt(value));
      return [name, version, hash, size];
    };
    const kept = storedVersions(earlier).filter(({ name }) => entryAt(this.draft, { collection, name }));
    const files = earlier ? await this.keyring.open(this.base, collection, kept, afresh, onProgress) : [];
    this.push({ op: 'epoch', collection, epoch: (earlier?.epoch ?? 0) + 1, publicKey, files });
    this.identities.set(collection, identity);
  }

  private attach(file: Uint8Array): { hash: string; size: number } {
    this.files.push(this.keyring.primitives.toBase64(file));
    return { hash: this.keyring.primitives.sha256(file), size: file.length };
  }

  private push(operation: Operation): void {
    this.draft.apply(operation, this.now);
    this.ops.push(operation);
  }
}
