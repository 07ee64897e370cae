import { deviceIdOf } from '../platform/signing';
import type { Binding } from '../protocol/binding';
import { ClawdiaError, messageOf } from '../protocol/errors';
import { gatewayTooOld } from '../protocol/replies';
import { DEFAULT_COLLECTION } from '../protocol/vault';
import { type Identity, LOCAL } from '../storage/identity';
import { OFFLINE_DOCUMENT, offlineTimes } from '../vault/offline';
import { type Change, type Newcomer, notOwner, type Progress } from '../vault/owner/change';
import type { MarkKind } from '../vault/owner/ledger';
import { moveSecrets, type Place } from '../vault/owner/moves';
import { checkVersions, raceGuard, seenGuard } from '../vault/owner/races';
import type { RecoveryKey } from '../vault/owner/recovery-key';
import { nodePrimitives } from '../vault/primitives';
import { keptVersion, notIn } from '../vault/reader/reader';
import {
  alreadySetUp,
  idOf,
  isLive,
  isSetUp,
  notSetUp,
  type Recipient,
  readableBy,
  requireCollection,
  signers,
  signerWith,
  type VaultState,
} from '../vault/state';
import { BINDINGS, BINDINGS_DOCUMENT, bindingsIn, isAt } from '../vault/use';
import { checkKeys } from './checked-replies';
import { type Dialled, learn } from './dial';
import type { Profile } from './profile';
import { VaultMemory } from './vault-reader';
import { vaultIdentity } from './vault-reading';
import { VaultSession } from './vault-session';

export interface Secret {
  name: string;
  value: Uint8Array;
}

/** The vault's write operations, one method for each change that an owner can make from this machine. */
export class VaultClient extends VaultSession {
  static async open(profile: Profile, dialled: Dialled): Promise<VaultClient> {
    return new VaultClient(profile, dialled, await vaultIdentity(profile, dialled));
  }

  /**
   * Throws if `setUp` would be refused, so that a recovery key is not shown for a vault that cannot be made.
   */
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
  set(collection: string, secrets: Secret[], expected?: Map<string, number>): Promise<string[]> {
    return this.setEach(new Map([[collection, secrets]]), expected);
  }

  /** As `set`, for several collections in one record. */
  async setEach(groups: Map<string, Secret[]>, expected?: Map<string, number>): Promise<string[]> {
    const guards = new Map([...groups.keys()].map((collection) => [collection, raceGuard(collection)]));
    let changed: Secret[] = [];
    await this.commit(async (change, state) => {
      changed = [];
      for (const [collection, secrets] of groups) {
        checkVersions(state, collection, expected);
        guards.get(collection)?.(
          state,
          secrets.map(({ name }) => name),
        );
        const differing = await change.differing(collection, secrets);
        await change.put(collection, differing);
        changed = changed.concat(differing);
      }
    });
    return changed.map(({ name }) => name);
  }

  /** Returns the names of the secrets that `setEach` would change, and stores none. */
  async differing(groups: Map<string, Secret[]>): Promise<string[]> {
    let found: Secret[] = [];
    await this.commit(async (change) => {
      found = [];
      for (const [collection, secrets] of groups)
        found = found.concat(await change.differing(collection, secrets));
    });
    return found.map(({ name }) => name);
  }

  /** The bindings of live secrets. */
  bindings(): Promise<Binding[]> {
    return this.reader.withNewest(async (state) =>
      bindingsIn(state, await this.documents?.(state, BINDINGS_DOCUMENT), nodePrimitives).filter(
        ({ collection, name }) => isLive(state, collection, name),
      ),
    );
  }

  /**
   * Returns a function that chooses a secret's collection when none is named: `default`, unless it is a key
   * that is bound in exactly one other collection. Putting such a key in `default` would show it to machines
   * that are only meant to use it.
   */
  async usualHomes(): Promise<(name: string) => string> {
    const [bindings, state] = [await this.bindings(), await this.reader.sync()];
    return (name) => {
      const [home, other] = isLive(state, DEFAULT_COLLECTION, name)
        ? []
        : bindings.filter((one) => one.name === name);
      return home && !other ? home.collection : DEFAULT_COLLECTION;
    };
  }

  /**
   * Stores the value under its new name and removes the old one, in one record. Returns warnings for the
   * user.
   */
  move(from: Place, to: Place): Promise<string[]> {
    return this.moveAll([{ from, to }]);
  }

  /** As `move`, for all of them or none. `seen` is as for `remove`. */
  async moveAll(moves: { from: Place; to: Place; seen?: number }[]): Promise<string[]> {
    const guards = moves.map(({ from, seen }) => seenGuard(from.collection, from.name, seen));
    let doubts: string[] = [];
    await this.commit(async (change, state) => {
      for (const unchanged of guards) unchanged(state);
      doubts = await moveSecrets(change, state, this.reader.keyring, moves);
    });
    return doubts;
  }

  /**
   * Removes secrets or brings removed ones back, all or none. `seen` is the version that the person saw, as
   * for `remove`.
   */
  setRemoved(secrets: (Place & { seen: number })[], removed: boolean): Promise<void> {
    const guarded = secrets.map((one) => ({
      ...one,
      unchanged: seenGuard(one.collection, one.name, one.seen),
    }));
    return this.commit(async (change, state) => {
      for (const { collection, name, seen, unchanged } of guarded) {
        // A secret that has been stored again meanwhile needs no restoring, and must not hold the others back.
        if (isLive(state, collection, name) !== removed) continue;
        unchanged(state);
        if (removed) change.remove(collection, name, false);
        else await this.putBack(change, state, collection, name, seen);
      }
    });
  }

  /** Makes an empty collection, with the time for which its readers may work from a copy. */
  createCollection(collection: string, offlineMs: number): Promise<void> {
    return this.commit(async (change, state) => {
      if (state.collections.has(collection))
        throw new ClawdiaError(
          'CONFLICT',
          `There is a collection called ${collection} already.`,
          'Choose another name.',
        );
      await change.put(collection, []);
      if (offlineMs > 0) await change.allowOffline(collection, offlineMs);
    });
  }

  /**
   * Removes a secret, and with `purge` its history too. `seen` is the state or the version that the person
   * decided on: if the secret has changed since, nothing is done.
   */
  remove(collection: string, name: string, purge = false, seen?: VaultState | number): Promise<void> {
    const unchanged = seenGuard(collection, name, seen);
    return this.commit(async (change, state) => {
      unchanged(state);
      const entry = requireCollection(state, collection).entries.get(name);
      if (!entry || (entry.removed && !purge)) throw notIn(state, { collection, name });
      change.remove(collection, name, purge);
      if (purge) await change.replaceEntries(BINDINGS, isAt({ collection, name }));
    });
  }

  /** The old value comes back as a new version. `seen` is as for `remove`. */
  restore(collection: string, name: string, version: number, seen?: VaultState | number): Promise<void> {
    const unchanged = seenGuard(collection, name, seen);
    return this.commit((change, state) => {
      unchanged(state);
      return this.putBack(change, state, collection, name, version);
    });
  }

  private putBack(change: Change, state: VaultState, collection: string, name: string, version: number) {
    return this.reader.keyring.open(
      state,
      collection,
      [keptVersion(state, collection, name, version)],
      (value) => change.put(collection, [{ name, value, restores: version }]),
    );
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

  /** Marks secrets as not secret, or as changed at their source. With no kind, takes their marks off. */
  mark(collection: string, names: string[], kind: MarkKind | undefined): Promise<void> {
    if (!this.documents) throw gatewayTooOld('keep such a mark');
    const unchanged = raceGuard(collection);
    return this.commit((change, state) => {
      unchanged(state, names);
      for (const name of names) {
        if (requireCollection(state, collection).entries.get(name)?.removed !== false)
          throw notIn(state, { collection, name });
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

  /** Makes an identity an owner. It is meant for a client that signs with a recovery key. */
  makeOwner(identity: Identity): Promise<void> {
    return this.commit((change) => change.grant(asOwner(identity), []));
  }

  /** Takes the vault, or one collection, from a recipient that stays a member. */
  revoke(recipient: string, collection?: string, onProgress?: Progress): Promise<void> {
    return this.commit(async (change, state) => {
      await change.revoke([recipient], collection, onProgress);
      const { deviceId } = state.recipients.get(recipient) ?? {};
      if (deviceId && !collection) await change.grantUse(deviceId, [], () => true);
    });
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

  /**
   * Has a new recovery key vouch for the vault. A failure is only a warning, because the key is already in
   * the vault and must still be shown to its user.
   */
  private async vouchForNew(key: RecoveryKey): Promise<void> {
    await this.vouch(key).catch((error) =>
      this.profile.warn(
        `The recovery key has not vouched for the vault: run \`clawdia vault vouch\`. ${messageOf(error)}`,
      ),
    );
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
