import { rmSync } from 'node:fs';
import { type Identity, LOCAL } from '../platform/identity';
import { deviceIdOf, type Signer } from '../platform/signing';
import { ClawdiaError } from '../protocol/errors';
import type { Commit } from '../protocol/vault';
import { recordHash } from '../vault/log';
import { Change, type Newcomer, notOwner, type Progress } from '../vault/owner/change';
import type { RecoveryKey } from '../vault/owner/recovery-key';
import { nodePrimitives } from '../vault/primitives';
import { keptVersion, noSuchSecret, type VaultReader } from '../vault/reader/reader';
import {
  alreadySetUp,
  bySize,
  isSetUp,
  liveVersions,
  notSetUp,
  readableBy,
  requireCollection,
  signerWith,
  storedVersions,
  type VaultState,
} from '../vault/state';
import { type Dialled, learn } from './dial';
import { notOnOpenClaw } from './openclaw';
import type { Profile } from './profile';
import { readerOver } from './vault-reader';

export interface Secret {
  name: string;
  value: Uint8Array;
}

/** The vault from this machine: a reader for any member, and the changes that an owner signs. */
export class VaultClient {
  reader: VaultReader;

  /** `signer` is this machine's identity, or a recovery key. */
  constructor(
    private readonly profile: Profile,
    private readonly dialled: Dialled,
    private readonly signer: Signer & { ageIdentity: string; ageRecipient: string },
  ) {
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

  async isOwner(): Promise<boolean> {
    return signerWith(await this.reader.sync(), this.signer.publicKey) !== undefined;
  }

  /** Builds a change on the newest state and hands it to `deliver`, again if somebody else got there first. */
  signed<T>(
    build: (change: Change, state: VaultState) => unknown,
    deliver: (commit: Commit | undefined) => Promise<T>,
  ): Promise<T> {
    return this.reader.withNewest(async (state) => {
      const change = new Change(state, this.reader.keyring, this.signer, this.profile.clock.now());
      await build(change, state);
      const commit = await change.seal();
      const result = await deliver(commit);
      // Remembered without asking, so a gateway that acknowledges a change and drops it is caught.
      if (commit)
        await this.reader.remember({
          seq: state.head.seq + 1,
          hash: recordHash(commit.record, nodePrimitives),
        });
      return result;
    });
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
    this.reader = this.newReader();
  }

  /**
   * Stores secrets, all or none, and returns the names of those that differed. If another writer changes one
   * of them first, or after `expected` was read, nothing is stored and the conflict is named.
   */
  async set(collection: string, secrets: Secret[], expected?: Map<string, number>): Promise<string[]> {
    let baseline = expected;
    let changed: Secret[] = [];
    await this.commit(async (change, state) => {
      const held = state.collections.get(collection);
      const versionOf = (name: string) => held?.entries.get(name)?.current.version ?? 0;
      baseline ??= new Map(secrets.map(({ name }) => [name, versionOf(name)]));
      const overtaken = [...baseline].find(([name, version]) => versionOf(name) !== version);
      if (overtaken)
        throw new ClawdiaError(
          'CONFLICT',
          `Somebody else changed ${overtaken[0]} meanwhile, so nothing was stored.`,
          'Look at it, and set it again if yours should win.',
        );
      // Storing the same value again is no change, and must not take a secret off the list of exposed ones.
      const values = new Map(secrets.map(({ name, value }) => [name, value]));
      const stored = held ? liveVersions(held).filter(({ name }) => values.has(name)) : [];
      const same =
        stored.length === 0
          ? []
          : await this.reader.keyring.open(state, collection, stored, (value, { name }) =>
              Buffer.compare(value, values.get(name) ?? value) === 0 ? name : undefined,
            );
      const unchanged = new Set(same);
      changed = secrets.filter(({ name }) => !unchanged.has(name));
      await change.put(collection, changed);
    });
    return changed.map(({ name }) => name);
  }

  remove(collection: string, name: string, purge = false): Promise<void> {
    return this.commit((change, state) => {
      const entry = requireCollection(state, collection).entries.get(name);
      if (!entry || (entry.removed && !purge)) throw noSuchSecret(name);
      change.remove(collection, name, purge);
    });
  }

  /** The old value comes back as a new version. */
  restore(collection: string, name: string, version: number): Promise<void> {
    return this.commit((change, state) =>
      this.reader.keyring.open(state, collection, [keptVersion(state, collection, name, version)], (value) =>
        change.put(collection, [{ name, value, restores: version }]),
      ),
    );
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
    if (publicKey && deviceIdOf(publicKey) !== deviceId)
      throw new ClawdiaError(
        'CONFLICT',
        'The gateway gives a key that is not that device’s.',
        'Nothing was signed.',
      );
    const kind = device.kind === 'browser' ? 'browser' : 'device';
    return this.commit((change) =>
      change.grant(
        { recipient: ageRecipient, kind, deviceId, signingKey: owner ? publicKey : undefined },
        collections,
      ),
    );
  }

  addRecovery(key: RecoveryKey): Promise<void> {
    return this.commit((change) => change.grant(asRecovery(key), []));
  }

  /** For a client that signs with a recovery key. */
  makeOwner(identity: Identity): Promise<void> {
    return this.commit((change) => change.grant(asOwner(identity), []));
  }

  /** Takes the vault, or one collection, from a recipient that stays a member. */
  revoke(recipient: string, collection?: string, onProgress?: Progress): Promise<void> {
    return this.commit((change) => change.revoke([recipient], collection, onProgress));
  }

  /** Re-keys for the devices that the gateway has cut off, and for those named whether it says so or not. */
  async rekey(deviceIds: string[] = [], onProgress?: Progress): Promise<number> {
    const { cutOff } = await this.dialled.control.call('vault.recipients', {});
    let gone: string[] = [];
    await this.commit((change, state) => {
      gone = [...state.recipients.values()]
        .filter(
          ({ recipient, deviceId }) =>
            deviceId && (deviceIds.includes(deviceId) || cutOff.includes(recipient)),
        )
        .map(({ recipient }) => recipient);
      return change.revoke(gone, undefined, onProgress);
    });
    return gone.length;
  }

  /** Checks the whole log, and opens every version that this machine may read. */
  async verify(acceptRollback = false) {
    if (acceptRollback) {
      rmSync(this.profile.headPath(this.dialled.connection), { force: true });
      this.reader = this.newReader();
    }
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
      return { records: state.head.seq, head: state.head.hash, collections, versions };
    });
  }

  private newReader(): VaultReader {
    return readerOver(this.profile, this.dialled.control, this.dialled.connection, this.signer);
  }

  private async commit(build: (change: Change, state: VaultState) => unknown): Promise<void> {
    await this.signed(
      (change, state) => {
        if (!isSetUp(state)) throw notSetUp();
        return build(change, state);
      },
      (commit) => this.send(commit),
    );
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

function asOwner({ ageRecipient, publicKey }: { ageRecipient: string; publicKey: string }): Newcomer {
  return { recipient: ageRecipient, kind: 'device', deviceId: deviceIdOf(publicKey), signingKey: publicKey };
}

function asRecovery({ ageRecipient, publicKey }: RecoveryKey): Newcomer {
  return { recipient: ageRecipient, kind: 'recovery', signingKey: publicKey };
}
