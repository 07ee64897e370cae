import { generateX25519Identity, identityToRecipient } from 'age-encryption';
import type { Signer } from '../../platform/signing';
import { ClawdiaError } from '../../protocol/errors';
import { LIMITS } from '../../protocol/limits';
import { union } from '../../protocol/scopes';
import { type Commit, DEFAULT_COLLECTION, type Departure, type SignedRecord } from '../../protocol/vault';
import { encrypterTo } from '../age';
import { type Documents, signDocument, type VaultDocument } from '../documents';
import { changesLedger, EXPOSURE_DOCUMENT } from '../exposure';
import { LOG_LABEL, LOG_VERSION, type Operation } from '../format';
import { inBatches } from '../in-batches';
import { recordHash } from '../log';
import { OFFLINE_DOCUMENT, offlineTimes } from '../offline';
import { broken, Draft } from '../operations';
import type { Keyring } from '../reader/keyring';
import {
  alreadySetUp,
  isSetUp,
  liveVersions,
  notSetUp,
  type Recipient,
  readableBy,
  requireCollection,
  signerWith,
  storedVersions,
  type VaultState,
} from '../state';
import { type EntryKind, entryText, GRANTS, readEntries, stands } from '../use';
import { digestOf, Ledger, type MarkKind } from './ledger';
import { LEDGER_DOCUMENT } from './ledger-format';

export type Newcomer = Omit<Recipient, 'addedAt' | 'revokedAt' | 'makers' | 'vouched'>;
export type Progress = (done: number, total: number) => void;

/** The decrypted ledger, with the two stored documents that are replaced when it changes. */
interface OpenLedger {
  ledger: Ledger;
  sealed?: VaultDocument;
  summary?: VaultDocument;
}

export function notOwner(): ClawdiaError {
  return new ClawdiaError(
    'VAULT_NOT_OWNER',
    'Only an owner changes the vault, and this device is not one.',
    'Do it on the owner’s machine. If that is lost, run `clawdia recover`.',
  );
}

/** An owner's change to the vault, built up and then signed as one record. It stores nothing itself. */
export class Change {
  private readonly draft: Draft;
  private readonly ops: Operation[] = [];
  private readonly files: string[] = [];
  /** The age identity (private key) of each epoch that this change starts, by collection. */
  private readonly identities = new Map<string, string>();

  /** Ledger updates, deferred until the record has been signed. */
  private readonly entries: ((ledger: Ledger, after: VaultState) => void)[] = [];

  private opened?: OpenLedger;
  /** The other documents that this change replaces, with their new content. */
  private readonly edited = new Map<string, { replaces?: VaultDocument; content: unknown }>();

  /** `documents` is absent if the gateway is too old to store documents. */
  constructor(
    private readonly base: VaultState,
    private readonly keyring: Keyring,
    private readonly signer: Signer,
    private readonly now: number,
    private readonly documents?: Documents,
  ) {
    if (isSetUp(base) && !signerWith(base, signer.publicKey)) throw notOwner();
    this.draft = new Draft(base);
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

  /** Sets how long the collection's readers may use an offline copy. Zero turns offline copies off. */
  async allowOffline(collection: string, ms: number): Promise<void> {
    requireCollection(this.draft, collection);
    const replaces = await this.documents?.(this.base, OFFLINE_DOCUMENT);
    const times = offlineTimes(this.base, replaces);
    if ((times.get(collection) ?? 0) === ms) return;
    if (ms > 0) times.set(collection, ms);
    else times.delete(collection);
    this.edited.set(OFFLINE_DOCUMENT, { replaces, content: [...times] });
  }

  /**
   * Drops the bindings or use grants for which `goes` is true, and signs those in `added`. Returns the
   * dropped entries that were still valid.
   */
  async replaceEntries<Entry>(
    kind: EntryKind<Entry>,
    goes: (entry: Entry) => boolean,
    added: Entry[] = [],
  ): Promise<Entry[]> {
    const { base, signer } = this;
    const earlier = this.edited.get(kind.document);
    const replaces = earlier ? earlier.replaces : await this.documents?.(base, kind.document);
    const content = (earlier ?? replaces)?.content ?? [];
    const dropped = readEntries(kind, { content }).filter(({ entry }) => goes(entry));
    if (dropped.length + added.length === 0) return [];
    const gone = new Set(dropped.map(({ signature }) => signature));
    const kept = (content as { signature: string }[]).filter(({ signature }) => !gone.has(signature));
    const signed = added.map((entry) => {
      const text = JSON.stringify(entry);
      return { text, by: signer.publicKey, signature: signer.sign(entryText(base, kind, text)) };
    });
    this.edited.set(kind.document, { replaces, content: [...kept, ...signed] });
    return dropped
      .filter((one) => stands(base, kind, one, this.keyring.primitives))
      .map(({ entry }) => entry);
  }

  /** The devices that a present owner has let use a collection. */
  async usersOf(collection: string): Promise<string[]> {
    return readEntries(GRANTS, await this.documents?.(this.base, GRANTS.document))
      .filter(
        (one) =>
          one.entry.collection === collection && stands(this.base, GRANTS, one, this.keyring.primitives),
      )
      .map(({ entry }) => entry.deviceId);
  }

  /** Lets a device use these collections, and removes its use grant for each one that `loses` matches. */
  async grantUse(
    deviceId: string,
    collections: string[],
    loses: (collection: string) => boolean = () => false,
  ) {
    for (const collection of collections) requireCollection(this.draft, collection);
    await this.replaceEntries(
      GRANTS,
      (grant) =>
        grant.deviceId === deviceId && (collections.includes(grant.collection) || loses(grant.collection)),
      collections.map((collection) => ({ deviceId, collection, at: this.now })),
    );
  }

  /** Filters out the secrets whose given value equals the stored one. */
  async differing<Secret extends { name: string; value: Uint8Array }>(
    collection: string,
    secrets: Secret[],
  ): Promise<Secret[]> {
    const names = new Set(secrets.map(({ name }) => name));
    const held = this.base.collections.get(collection);
    const stored = held ? liveVersions(held).filter(({ name }) => names.has(name)) : [];
    if (stored.length === 0) return secrets;
    const { ledger } = (await this.openLedger()) ?? {};
    const digests = ledger
      ? stored.map(({ name, seq }) => [name, ledger.digestAt(collection, name, seq)] as const)
      : await this.keyring.open(
          this.base,
          collection,
          stored,
          (value, { name }) => [name, digestOf(value, this.keyring)] as const,
        );
    const current = new Map(digests);
    return secrets.filter(({ name, value }) => current.get(name) !== digestOf(value, this.keyring));
  }

  async put(
    collection: string,
    secrets: { name: string; value: Uint8Array; restores?: number }[],
  ): Promise<void> {
    if (!isSetUp(this.base)) throw notSetUp();
    const large = secrets.find(({ value }) => value.length > LIMITS.entryBytes);
    if (large)
      throw new ClawdiaError(
        'TOO_LARGE',
        `${large.name} is over ${LIMITS.entryBytes} bytes.`,
        'Keep a key in the vault, and the data elsewhere.',
      );
    if (!this.draft.collections.has(collection)) await this.startEpoch(collection);
    const encrypt = encrypterTo(requireCollection(this.draft, collection).publicKey);
    const encrypted = await inBatches(secrets, async (secret) => ({
      ...secret,
      file: await encrypt(secret.value),
    }));
    for (const { name, value, restores, file } of encrypted) {
      const digest = digestOf(value, this.keyring);
      this.entries.push((ledger, after) => ledger.enter(collection, name, after.head.seq, digest));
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
    const record = this.ops.length > 0 ? this.sign() : undefined;
    const signed = [
      ...((await this.sealLedger()) ?? []),
      ...[...this.edited].map(([name, { replaces, content }]) =>
        signDocument(this.draft.state(), this.signer, name, replaces, content),
      ),
    ];
    const documents = signed.length > 0 ? signed : undefined;
    if (!record && !documents) return undefined;
    return { record, keys: await this.wrapKeys(), files: this.files, documents };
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

  /**
   * Updates and signs the ledger and its summary, if the change affects them. A plain grant does not, so its
   * cost is independent of the vault's size.
   */
  private async sealLedger(): Promise<SignedRecord[] | undefined> {
    const { signer } = this;
    const opened = (this.entries.length > 0 || this.ops.some(changesLedger)) && (await this.openLedger());
    if (!opened) return undefined;
    const { ledger, sealed, summary } = opened;
    const after = this.draft.state();
    for (const entry of this.entries) entry(ledger, after);
    ledger.follow(after);
    return [
      signDocument(after, signer, LEDGER_DOCUMENT, sealed, await ledger.seal(after)),
      signDocument(after, signer, EXPOSURE_DOCUMENT, summary, ledger.summary(after)),
    ];
  }

  private async openLedger(): Promise<OpenLedger | undefined> {
    const { base, documents, keyring } = this;
    if (!documents || this.opened) return this.opened;
    const [sealed, summary] = await Promise.all(
      [LEDGER_DOCUMENT, EXPOSURE_DOCUMENT].map((name) => documents(base, name)),
    );
    this.opened = { sealed, summary, ledger: await Ledger.open(base, sealed, keyring) };
    return this.opened;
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
    const files = earlier
      ? await this.keyring.open(this.base, collection, storedVersions(earlier), afresh, onProgress)
      : [];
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
