import { existsSync } from 'node:fs';
import { type Identity, LOCAL } from '../platform/identity';
import { deviceIdOf, type Signer } from '../platform/signing';
import { ClawdiaError, hasCode, messageOf } from '../protocol/errors';
import { gatewayTooOld } from '../protocol/replies';
import type { Commit } from '../protocol/vault';
import { type Documents, readDocument } from '../vault/documents';
import { EXPOSURE_DOCUMENT } from '../vault/exposure';
import { recordHash } from '../vault/log';
import { OFFLINE_DOCUMENT, offlineTimes } from '../vault/offline';
import { Change, type Newcomer, notOwner, type Progress } from '../vault/owner/change';
import type { MarkKind } from '../vault/owner/ledger';
import { LEDGER_DOCUMENT } from '../vault/owner/ledger-format';
import { checkVersions, raceGuard, seenGuard } from '../vault/owner/races';
import type { RecoveryKey } from '../vault/owner/recovery-key';
import { nodePrimitives } from '../vault/primitives';
import { keptVersion, noSuchSecret, type VaultReader } from '../vault/reader/reader';
import {
  alreadySetUp,
  bySize,
  idOf,
  isSetUp,
  liveVersions,
  notSetUp,
  type Recipient,
  readableBy,
  requireCollection,
  signers,
  signerWith,
  storedVersions,
  type VaultState,
} from '../vault/state';
import { checkKeys } from './checked-replies';
import { refreshCopy } from './copy/refresh';
import { type Dialled, learn } from './dial';
import { notOnOpenClaw } from './openclaw';
import type { Profile } from './profile';
import { documentsOver, readerOver, VaultMemory } from './vault-reader';

export interface Secret {
  name: string;
  value: Uint8Array;
}

/** The vault from this machine: a reader for any member, and the changes that an owner signs. */
export class VaultClient {
  reader: VaultReader;
  private memory: VaultMemory;

  /** `signer` is this machine's identity, or a recovery key. */
  constructor(
    private readonly profile: Profile,
    private readonly dialled: Dialled,
    private readonly signer: Signer & { ageIdentity: string; ageRecipient: string },
  ) {
    this.memory = new VaultMemory(profile, dialled.connection);
    this.reader = this.newReader();
  }

  static async open(profile: Profile, dialled: Dialled): Promise<VaultClient> {
    if (!dialled.control.hello.clawdia) throw notOnOpenClaw();
    const identity =
      dialled.connection.endpoint === LOCAL ? await profile.identities.load(LOCAL) : dialled.identity;
    if (identity) return new VaultClient(profile, dialled, identity);
    throw new ClawdiaError(
      'VAULT_NO_ACCESS',
      'This machine has no key for that vault.',
      'A blind gateway and the shared token read nothing. Use a machine that has joined.',
    );
  }

  get documents(): Documents | undefined {
    return documentsOver(this.dialled.control, this.memory);
  }

  async isOwner(): Promise<boolean> {
    return signerWith(await this.reader.sync(), this.signer.publicKey) !== undefined;
  }

  /** Builds a change on the newest state and hands it to `deliver`, again if somebody else got there first. */
  signed<T>(
    build: (change: Change, state: VaultState) => unknown,
    deliver: (commit: Commit | undefined) => Promise<T>,
  ): Promise<T> {
    const attempt = async (state: VaultState) => {
      const change = new Change(
        state,
        this.reader.keyring,
        this.signer,
        this.profile.clock.now(),
        this.documents,
      );
      await build(change, state);
      const commit = await change.seal();
      const result = await deliver(commit);
      // Remembered without asking, so a gateway that acknowledges a change and drops it is caught.
      if (commit) await this.remember(state, commit);
      return result;
    };
    return this.memory.savedAfter(() => this.reader.withNewest(attempt));
  }

  /** Fails as `setUp` would, before a recovery key is shown for nothing. */
  async checkCanSetUp(): Promise<void> {
    const { ownerKey } = this.dialled.connection;
    if (isSetUp(await this.reader.sync())) throw alreadySetUp();
    if (ownerKey && ownerKey !== this.signer.publicKey) throw notOwner();
  }

  async setUp(recovery: RecoveryKey): Promise<void> {
    await this.checkCanSetUp();
    // On a blind gateway, whoever sets the vault up becomes its owner.
    const ownerKey = this.signer.publicKey;
    await this.signed(
      (change) => change.setUp(asOwner(this.signer), asRecovery(recovery)),
      (commit) => this.send(commit),
    );
    this.dialled.connection = await learn(this.profile, this.dialled.connection, { ownerKey });
    this.memory = new VaultMemory(this.profile, this.dialled.connection);
    this.reader = this.newReader();
    await this.vouchForNew(recovery);
  }

  /** Has a recovery key sign the log so far, so that `recover` can tell this vault from an imitation. */
  async vouch(key: RecoveryKey): Promise<void> {
    if (!(await this.isOwner())) throw notOwner();
    const holder = new VaultClient(this.profile, this.dialled, key);
    const recipient = signerWith(await this.reader.sync(), key.publicKey);
    if (recipient?.kind !== 'recovery') throw notRecoveryKey();
    if (!recipient.vouched) await holder.commit((change) => change.vouch(key.ageRecipient));
  }

  /**
   * Stores secrets, all or none, and returns the names of those that differed. If another writer changes one
   * of them first, or after `expected` was read, nothing is stored and the conflict is named.
   */
  async set(collection: string, secrets: Secret[], expected?: Map<string, number>): Promise<string[]> {
    const unchangedSinceFirstTry = raceGuard(collection);
    let changed: Secret[] = [];
    await this.commit(async (change, state) => {
      checkVersions(state, collection, expected);
      unchangedSinceFirstTry(
        state,
        secrets.map(({ name }) => name),
      );
      changed = await change.differing(collection, secrets);
      await change.put(collection, changed);
    });
    return changed.map(({ name }) => name);
  }

  /** `seen` is the state or the version that the person decided on. If the secret has changed since, nothing is done. */
  remove(collection: string, name: string, purge = false, seen?: VaultState | number): Promise<void> {
    const unchanged = seenGuard(collection, name, seen);
    return this.commit((change, state) => {
      unchanged(state);
      const entry = requireCollection(state, collection).entries.get(name);
      if (!entry || (entry.removed && !purge)) throw noSuchSecret(name);
      change.remove(collection, name, purge);
    });
  }

  /** The old value comes back as a new version. `seen` is as for `remove`. */
  restore(collection: string, name: string, version: number, seen?: VaultState | number): Promise<void> {
    const unchanged = seenGuard(collection, name, seen);
    return this.commit((change, state) => {
      unchanged(state);
      return this.reader.keyring.open(
        state,
        collection,
        [keptVersion(state, collection, name, version)],
        (value) => change.put(collection, [{ name, value, restores: version }]),
      );
    });
  }

  /** Lets a collection's readers work from a copy for this long. Zero turns that off. */
  setOffline(collection: string, ms: number): Promise<void> {
    if (!this.documents) throw gatewayTooOld('let readers keep a copy');
    return this.commit((change) => change.allowOffline(collection, ms));
  }

  /** Each collection that this machine reads, with its offline time or zero. */
  offlineTimes(): Promise<[string, number][]> {
    return this.reader.withNewest(async (state) => {
      if (!isSetUp(state)) throw notSetUp();
      const times = offlineTimes(state, await this.documents?.(state, OFFLINE_DOCUMENT));
      return readableBy(state, this.signer.ageRecipient).map((name) => [name, times.get(name) ?? 0]);
    });
  }

  async refreshCopy(): Promise<void> {
    const { profile, reader, memory } = this;
    const { connection, control: gateway } = this.dialled;
    await refreshCopy({
      profile,
      connection,
      gateway,
      reader,
      memory,
      hasDocuments: this.documents !== undefined,
    });
  }

  /** Marks secrets as not secret, or as changed at their source. With no kind, takes their marks off. */
  mark(collection: string, names: string[], kind: MarkKind | undefined): Promise<void> {
    if (!this.documents) throw gatewayTooOld('keep such a mark');
    const unchanged = raceGuard(collection);
    return this.commit((change, state) => {
      unchanged(state, names);
      for (const name of names) {
        if (requireCollection(state, collection).entries.get(name)?.removed !== false)
          throw noSuchSecret(name);
        change.mark(collection, name, kind);
      }
    });
  }

  grant(
    device: { deviceId: string; kind: string; publicKey?: string; ageRecipient?: string },
    collections: string[],
    owner = false,
  ): Promise<void> {
    const { deviceId, publicKey, ageRecipient } = device;
    if (!ageRecipient || (owner && !publicKey)) {
      throw new ClawdiaError(
        'CONFLICT',
        'That device has no key for this.',
        'Pair a machine with `clawdia join`. A browser asks for access on its Vault screen.',
      );
    }
    checkKeys(device);
    const kind = device.kind === 'browser' ? 'browser' : 'device';
    return this.commit((change) =>
      change.grant(
        { recipient: ageRecipient, kind, deviceId, signingKey: owner ? publicKey : undefined },
        collections,
      ),
    );
  }

  async addRecovery(key: RecoveryKey): Promise<void> {
    await this.commit((change) => change.grant(asRecovery(key), []));
    await this.vouchForNew(key);
  }

  /** Takes from a device whatever it reads beyond these collections. */
  narrow(recipient: string, collections: string[]): Promise<void> {
    return this.commit((change) => change.narrow(recipient, collections));
  }

  /** For a client that signs with a recovery key. */
  makeOwner(identity: Identity): Promise<void> {
    return this.commit((change) => change.grant(asOwner(identity), []));
  }

  /** Takes the vault, or one collection, from a recipient that stays a member. */
  revoke(recipient: string, collection?: string, onProgress?: Progress): Promise<void> {
    return this.commit((change) => change.revoke([recipient], collection, onProgress));
  }

  /**
   * Re-keys without the devices and recovery keys named, whatever the gateway says of them. With none named,
   * it re-keys without those that the gateway has cut off. A remote gateway's word is not enough to remove an
   * owner or a recovery key, so those stay unless `confirm` lets them go. Returns how many were removed.
   */
  async rekey(
    named: string[] = [],
    onProgress?: Progress,
    confirm?: (signers: Recipient[]) => Promise<void>,
  ): Promise<number> {
    const { control, connection } = this.dialled;
    const { cutOff, restored, forgotten } = await control.call('vault.recipients', {});
    const isDue = ({ recipient, kind }: Recipient) =>
      cutOff.includes(recipient) && (named.length === 0 || kind === 'browser');
    const dueSigners = signers(await this.reader.sync()).filter(isDue);
    if (connection.endpoint !== LOCAL && dueSigners.length > 0) await confirm?.(dueSigners);
    const allowed = connection.endpoint === LOCAL || confirm ? dueSigners.map(idOf) : [];
    let gone: string[] = [];
    await this.commit(async (change, state) => {
      gone = [...state.recipients.values()]
        .filter((row) => [...named, ...allowed].includes(idOf(row)) || (isDue(row) && !row.signingKey))
        .map(({ recipient }) => recipient);
      await change.revoke(gone, undefined, onProgress);
      await change.rekey(restored, onProgress);
      if (restored.length > 0) change.reconcile(forgotten);
    });
    return gone.length;
  }

  /** Checks the whole log, and opens every version that this machine may read. */
  async verify(acceptRollback = false) {
    if (acceptRollback) await this.acceptRollback();
    return this.reader.withNewest(async (state) => {
      if (!isSetUp(state)) throw notSetUp();
      const isOwner = signerWith(state, this.signer.publicKey);
      const collections = readableBy(state, this.signer.ageRecipient);
      let versions = 0;
      for (const name of collections) {
        const collection = requireCollection(state, name);
        versions += (
          await this.reader.keyring.open(
            state,
            name,
            isOwner ? storedVersions(collection) : liveVersions(collection),
            () => {},
          )
        ).length;
      }
      for (const name of [EXPOSURE_DOCUMENT, OFFLINE_DOCUMENT, ...(isOwner ? [LEDGER_DOCUMENT] : [])])
        await this.documents?.(state, name);
      const unvouched = signers(state).filter(({ kind, vouched }) => kind === 'recovery' && !vouched);
      return {
        records: state.head.seq,
        head: state.head.hash,
        collections,
        versions,
        unvouched: isOwner ? unvouched.map(idOf) : [],
      };
    });
  }

  private newReader(): VaultReader {
    return readerOver(this.dialled.control, this.memory, this.signer);
  }

  /**
   * Readers whom the older log does not know may hold its keys. An honest gateway asks for new ones after a
   * restore, but an owner does not rely on that, and makes them before it accepts the log.
   */
  private async acceptRollback(): Promise<void> {
    const rolledBack = await this.verify().then(
      () => false,
      (error) =>
        hasCode(error, 'VAULT_ROLLBACK', 'VAULT_FORGED_LOG', 'STORE_DAMAGED') || Promise.reject(error),
    );
    if (!rolledBack) return;
    this.reader = this.newReader();
    await this.memory.startAfresh(async () => {
      if (!(await this.isOwner()) || !this.dialled.control.hello.auth?.scopes?.includes('operator.admin'))
        return;
      const { forgotten } = await this.dialled.control.call('vault.recipients', {});
      await this.commit(async (change, state) => {
        await change.rekey([...state.collections.keys()]);
        change.reconcile(forgotten);
      });
    });
  }

  /** The key is in the vault by now, and must be shown to its user whatever becomes of this. */
  private async vouchForNew(key: RecoveryKey): Promise<void> {
    await this.vouch(key).catch((error) =>
      this.profile.warn(
        `The recovery key has not vouched for the vault: run \`clawdia vault vouch\`. ${messageOf(error)}`,
      ),
    );
  }

  private remember({ head }: VaultState, { record, documents = [] }: Commit): Promise<void> {
    const serials = documents.map(readDocument).map(({ name, serial }) => [name, serial]);
    const newest = record ? { seq: head.seq + 1, hash: recordHash(record, nodePrimitives) } : head;
    return this.memory.advance(newest, Object.fromEntries(serials));
  }

  private async commit(build: (change: Change, state: VaultState) => unknown): Promise<void> {
    await this.signed(
      (change, state) => {
        if (!isSetUp(state)) throw notSetUp();
        return build(change, state);
      },
      (commit) => this.send(commit),
    );
    const { connection } = this.dialled;
    const isThisMachine =
      this.signer.publicKey === this.profile.identities.find(connection.endpoint)?.publicKey;
    // The change is stored, whatever becomes of this machine's copy.
    if (isThisMachine && existsSync(this.profile.copyPath(connection)))
      await this.refreshCopy().catch(() => {});
  }

  private async send(commit: Commit | undefined): Promise<void> {
    if (!commit) return;
    const { control } = this.dialled;
    const runs = bySize(commit.files, (file) => file.length);
    const last = runs.pop() ?? [];
    for (const [index, files] of runs.entries())
      await control.call('vault.stage', { files, first: index === 0 });
    await control.call('vault.commit', { ...commit, files: last });
  }
}

export function notRecoveryKey(): ClawdiaError {
  return new ClawdiaError(
    'FORBIDDEN',
    'That is not a recovery key of this vault.',
    'Check that it is this gateway’s, and has not been revoked.',
  );
}

function asOwner({ ageRecipient, publicKey }: { ageRecipient: string; publicKey: string }): Newcomer {
  return { recipient: ageRecipient, kind: 'device', deviceId: deviceIdOf(publicKey), signingKey: publicKey };
}

function asRecovery({ ageRecipient, publicKey }: RecoveryKey): Newcomer {
  return { recipient: ageRecipient, kind: 'recovery', signingKey: publicKey };
}
