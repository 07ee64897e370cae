import { deviceIdOf } from '../../platform/keys/signing';
import { ClawdiaError, messageOf } from '../../protocol/errors';
import type { Chosen } from '../../protocol/records/access';
import type { Binding } from '../../protocol/records/binding';
import { halfOf } from '../../protocol/records/halves';
import { gatewayTooOld } from '../../protocol/wire/replies';
import { type Identity, LOCAL } from '../../storage/keys/identity';
import { BINDINGS_DOCUMENT, OFFLINE_DOCUMENT } from '../../vault/document-names';
import { offlineTimes } from '../../vault/offline';
import { type Change, type Newcomer, notOwner, type Progress } from '../../vault/owner/change';
import { grantAccess } from '../../vault/owner/grants';
import type { MarkKind } from '../../vault/owner/ledger';
import { type Move, moveSecrets } from '../../vault/owner/moves';
import type { Incoming } from '../../vault/owner/protection/placement';
import { unprotect } from '../../vault/owner/protection/release';
import { planStore, store } from '../../vault/owner/protection/writes';
import { checkVersion, raceGuard, seenGuard } from '../../vault/owner/races';
import type { RecoveryKey } from '../../vault/owner/recovery-key';
import { rekeyDue } from '../../vault/owner/rekey';
import { nodePrimitives } from '../../vault/primitives';
import { isHalf, Protection } from '../../vault/protection';
import { keptVersion, notIn } from '../../vault/reader/reader';
import {
  alreadySetUp,
  entryAt,
  idOf,
  isLive,
  isSetUp,
  notSetUp,
  type Place,
  type Recipient,
  readableBy,
  requireCollection,
  signers,
  signerWith,
  type VaultState,
} from '../../vault/state';
import { BINDINGS, bindingsIn, GRANTS, isAt } from '../../vault/use';
import { checkKeys } from '../control/checked-replies';
import { type Dialled, learn } from '../control/handshake';
import type { Profile } from '../profile/profile';
import { MemberVault, vaultIdentity } from '../vault/member-vault';
import { VaultSigner } from './signer';

export interface Secret {
  name: string;
  value: Uint8Array;
}

export interface Grantee {
  deviceId: string;
  kind?: string;
  publicKey?: string;
  ageRecipient?: string;
}

/** The vault's write operations, one method for each change that an owner can make from this machine. */
export class VaultClient extends VaultSigner {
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
    this.member = new MemberVault(this.profile, this.dialled, this.signer);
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

  /** Stores secrets in a collection, all or none, and returns the names of those that differed. */
  async set(collection: string, secrets: Secret[], expected?: Map<string, number>): Promise<string[]> {
    const { stored } = await this.store(
      async (change) => {
        await change.create(collection);
        return secrets.map((secret) => ({ ...secret, collection }));
      },
      { expected },
    );
    return stored.given.filter(({ changed }) => changed).map(({ name }) => name);
  }

  /**
   * Stores the secrets that `choose` returns, all or none. If another writer changes one of them first, or after
   * `expected` was read, nothing is stored and the conflict is named.
   */
  store(
    choose: (change: Change) => Promise<Incoming[]>,
    { expected, dryRun }: { expected?: Map<string, number>; dryRun?: boolean },
  ) {
    const unchanged = raceGuard();
    const build = async (change: Change) => {
      const { base } = change;
      const stored = await (dryRun ? planStore : store)(change, await choose(change));
      for (const step of stored.given) {
        checkVersion(
          base,
          isLive(base, step.named.collection, step.name) ? step.named : step,
          expected?.get(step.name),
        );
        unchanged(base, [step, step.named]);
      }
      return { stored, before: base, joined: (await change.protection()).joined };
    };
    return dryRun ? this.preview(build) : this.commit(build);
  }

  protection(): Promise<Protection> {
    return this.reader.withNewest((state) => Protection.load(state, this.documents));
  }

  /** Finds where a secret is kept, and returns that with the state in which it was found. */
  find(place: Place): Promise<{ place: Place; seen: VaultState }> {
    return this.reader.withNewest(async (seen) => ({
      seen,
      place: (await Protection.load(seen, this.documents)).find(seen, place),
    }));
  }

  /** Makes protected secrets plain. `seen` is as for `remove`. */
  unprotect(places: Place[], seen?: VaultState) {
    const unchanged = raceGuard(seen);
    return this.commit((change, state) => {
      unchanged(state, places);
      return unprotect(change, places);
    });
  }

  /** The bindings of live secrets. */
  bindings(): Promise<Binding[]> {
    return this.reader.withNewest(async (state) =>
      bindingsIn(state, await this.documents?.(state, BINDINGS_DOCUMENT), nodePrimitives).filter(
        ({ collection, name }) => isLive(state, collection, name),
      ),
    );
  }

  /** Stores values under their new names and removes the old ones, all or none. `seen` is as for `remove`. */
  move(moves: (Move & { seen?: number })[]) {
    const guards = moves.map(({ from, seen }) => seenGuard(from, seen));
    return this.commit((change, state) => {
      for (const unchanged of guards) unchanged(state);
      return moveSecrets(change, moves);
    });
  }

  /**
   * Removes secrets or brings removed ones back, all or none. `seen` is the version that the person saw, as
   * for `remove`.
   */
  setRemoved(secrets: (Place & { seen: number })[], removed: boolean): Promise<void> {
    const guarded = secrets.map((one) => ({ ...one, unchanged: seenGuard(one, one.seen) }));
    return this.commit(async (change, state) => {
      // A secret that has been stored again meanwhile needs no restoring, and must not hold the others back.
      const due = guarded.filter(({ collection, name }) => isLive(state, collection, name) === removed);
      for (const { unchanged } of due) unchanged(state);
      if (removed) for (const { collection, name } of due) change.remove(collection, name, false);
      else
        await putBack(
          change,
          due.map(({ collection, name, seen }) => ({ collection, name, version: seen })),
        );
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
      await change.create(collection);
      if (offlineMs > 0) await change.edits.allowOffline(collection, offlineMs);
    });
  }

  /**
   * Removes a secret, and with `purge` its history too. `seen` is the state or the version that the person
   * decided on: if the secret has changed since, nothing is done.
   */
  remove(collection: string, name: string, purge = false, seen?: VaultState | number): Promise<void> {
    const unchanged = seenGuard({ collection, name }, seen);
    return this.commit(async (change, state) => {
      unchanged(state);
      const entry = requireCollection(state, collection).entries.get(name);
      if (!entry || (entry.removed && !purge)) throw notIn(state, { collection, name });
      change.remove(collection, name, purge);
      if (!purge) return;
      // A key that was unprotected has left its earlier versions in the half.
      const half = { collection: halfOf(collection), name };
      const { joined } = await change.protection();
      if (joined.includes(collection) && entryAt(state, half)?.removed)
        change.remove(half.collection, name, true);
      await change.edits.replaceEntries(BINDINGS, isAt({ collection, name }));
      // A machine may be given this collection later, and its key must not open a copy of the deleted file.
      if (!isHalf(state, collection) && (await change.protection()).has({ collection, name }))
        await change.rekey([collection]);
    });
  }

  /** The old value comes back as a new version. `seen` is as for `remove`. */
  restore(collection: string, name: string, version: number, seen?: VaultState | number) {
    const unchanged = seenGuard({ collection, name }, seen);
    return this.commit((change, state) => {
      unchanged(state);
      return putBack(change, [{ collection, name, version }]);
    });
  }

  /** Lets a collection's readers work from a copy for this long. Zero turns that off. */
  setOffline(collection: string, ms: number): Promise<void> {
    if (!this.documents) throw gatewayTooOld('let readers keep a copy');
    return this.commit(async (change, state) => {
      requireCollection(state, collection);
      const isJoined = (await change.protection()).joined.includes(collection);
      for (const name of isJoined ? [collection, halfOf(collection)] : [collection])
        await change.edits.allowOffline(name, ms);
    });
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
    const unchanged = raceGuard();
    return this.commit(async (change, state) => {
      requireCollection(state, collection);
      const protection = await change.protection();
      const places = names.map((name) => protection.find(state, { collection, name }));
      unchanged(state, places);
      for (const place of places) {
        if (entryAt(state, place)?.removed !== false) throw notIn(state, place);
        change.mark(place.collection, place.name, kind);
      }
    });
  }

  /** Gives a device the levels of access that were chosen for it, in one commit. */
  setAccess(device: Grantee, chosen: Chosen, onProgress?: Progress, check?: (state: VaultState) => void) {
    const newcomer = asNewcomer(device);
    const lowers = [...(chosen.use ?? []), ...(chosen.none ?? [])].length > 0;
    if (chosen.use?.length && !this.dialled.control.supports('use'))
      throw gatewayTooOld('let a machine use a key without reading it');
    if (chosen.use?.length && newcomer.kind === 'browser')
      throw new ClawdiaError(
        'CONFLICT',
        'Only a machine that runs Clawdia can use a key.',
        'Pair one with `clawdia join`.',
      );
    return this.commit((change, state) => {
      check?.(state);
      const known = state.recipients.get(newcomer.recipient);
      if (lowers && known?.deviceId === device.deviceId && known.signingKey)
        throw new ClawdiaError(
          'CONFLICT',
          'That machine is an owner, and reads everything.',
          '`clawdia vault revoke` takes that from it first.',
        );
      for (const name of [...(chosen.collections ?? []), ...(chosen.use ?? [])])
        requireCollection(state, name);
      // With nothing named, it gets what a new machine would.
      const standing = chosen.collections || lowers ? 'member' : 'new';
      return grantAccess(change, { device: newcomer, standing, chosen }, onProgress);
    });
  }

  /** Lets a device read these collections or, with `owner`, read and change everything. */
  async grant(device: Grantee, collections: string[], owner = false): Promise<void> {
    if (!owner) return void (await this.setAccess(device, { collections }));
    const newcomer = { ...asNewcomer(device), signingKey: device.publicKey };
    if (!device.publicKey) throw hasNoKey();
    await this.commit((change) => change.grant(newcomer, collections));
  }

  async addRecovery(key: RecoveryKey): Promise<void> {
    await this.commit((change) => change.grant(asRecovery(key), []));
    await this.vouchForNew(key);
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
      const { joined } = await change.protection();
      const goes = (name: string) =>
        !collection || (joined.includes(collection) && name === halfOf(collection));
      await change.edits.replaceEntries(
        GRANTS,
        (grant) => grant.deviceId === deviceId && goes(grant.collection),
      );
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
    return this.commit(async (change, state) => {
      const recipients = [...state.recipients.values()]
        .filter((row) => [...named, ...allowed].includes(idOf(row)) || (isDue(row) && !row.signingKey))
        .map(({ recipient }) => recipient);
      await rekeyDue(
        change,
        { recipients, restored, forgotten: restored.length > 0 ? forgotten : [] },
        onProgress,
      );
      return recipients.length;
    });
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

/** Stores kept versions as new ones. A version that holds a protected key goes where protected keys go. */
async function putBack(change: Change, versions: (Place & { version: number })[]) {
  const { base } = change;
  const protection = await change.protection();
  const secrets: Incoming[] = [];
  try {
    for (const { collection, name, version } of versions) {
      const home = protection.homeOf(base, { collection, name });
      if (home && home.collection !== collection && isLive(base, home.collection, name))
        throw new ClawdiaError(
          'CONFLICT',
          `${name} is a protected key by now.`,
          'Store the value that it should have.',
        );
      await change.keyring.open(base, collection, [keptVersion(base, collection, name, version)], (value) =>
        secrets.push({ collection, name, value: value.slice(), restores: version }),
      );
    }
    return await store(change, secrets);
  } finally {
    for (const { value } of secrets) value.fill(0);
  }
}

function hasNoKey(): ClawdiaError {
  return new ClawdiaError(
    'CONFLICT',
    'That device has no key for this.',
    'Pair a machine with `clawdia join`. A browser asks for access on its Vault screen.',
  );
}

function asNewcomer(device: Grantee): Newcomer & { deviceId: string } {
  const { deviceId, kind, ageRecipient } = device;
  if (!ageRecipient) throw hasNoKey();
  checkKeys(device);
  return { recipient: ageRecipient, kind: kind === 'browser' ? 'browser' : 'device', deviceId };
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
