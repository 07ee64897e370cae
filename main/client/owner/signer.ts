// An owner signs only a change that it built itself, on a state that it verified. It then works the new head out,
// and remembers it, so that a gateway can neither choose what is signed nor drop a change unnoticed.

import { existsSync } from 'node:fs';
import type { Signer } from '../../platform/keys/signing';
import type { Commit } from '../../protocol/records/vault';
import type { Documents } from '../../vault/documents';
import { readDocument } from '../../vault/documents';
import { recordHash } from '../../vault/log';
import { Change, notOwner } from '../../vault/owner/change';
import { nodePrimitives } from '../../vault/primitives';
import type { VaultReader } from '../../vault/reader/reader';
import { bySize, isSetUp, notSetUp, signerWith, type VaultState } from '../../vault/state';
import type { Dialled } from '../control/handshake';
import type { Profile } from '../profile/profile';
import { MemberVault } from '../vault/member-vault';

type OwnerKey = Signer & { ageIdentity: string; ageRecipient: string };

/** Signs and sends changes to a vault, with this machine's identity or a recovery key. */
export class VaultSigner {
  member: MemberVault;

  constructor(
    protected readonly profile: Profile,
    readonly dialled: Dialled,
    protected readonly signer: OwnerKey,
  ) {
    this.member = new MemberVault(profile, dialled, signer);
  }

  get reader(): VaultReader {
    return this.member.reader;
  }

  get documents(): Documents | undefined {
    return this.member.documents;
  }

  get publicKey(): string {
    return this.signer.publicKey;
  }

  get ageRecipient(): string {
    return this.signer.ageRecipient;
  }

  async isOwner(): Promise<boolean> {
    return signerWith(await this.reader.sync(), this.signer.publicKey) !== undefined;
  }

  /**
   * Builds a change on the newest state, signs it and passes it to `deliver`. It starts again if another
   * writer committed first.
   */
  signed<T>(
    build: (change: Change, state: VaultState) => unknown,
    deliver: (commit: Commit | undefined) => Promise<T>,
  ): Promise<T> {
    const attempt = async (state: VaultState) => {
      const change = this.changeOf(state);
      await build(change, state);
      const commit = await change.seal();
      const result = await deliver(commit);
      // The new head is computed here, not asked of the gateway, so that a gateway that acknowledges a change
      // and then drops it is caught.
      if (commit) await this.remember(state, commit);
      return result;
    };
    return this.member.memory.savedAfter(() => this.reader.withNewest(attempt));
  }

  /** Builds a change in order to learn from it, and signs nothing. Any member may. */
  look<T>(work: (change: Change) => Promise<T>): Promise<T> {
    return this.reader.withNewest((state) => work(this.changeOf(state, false)));
  }

  /** As `look`, for what only an owner can work out. */
  preview<T>(work: (change: Change) => Promise<T>): Promise<T> {
    return this.reader.withNewest((state) =>
      isSetUp(state) ? work(this.changeOf(state)) : Promise.reject(notSetUp()),
    );
  }

  private changeOf(state: VaultState, mustOwn = true): Change {
    if (mustOwn && isSetUp(state) && !signerWith(state, this.publicKey)) throw notOwner();
    return new Change(state, this.signer, this.profile.clock.now(), {
      keyring: this.reader.keyring,
      documents: this.documents,
      roll: () => this.dialled.control.call('vault.recipients', {}),
    });
  }

  private remember({ head }: VaultState, { record, documents = [] }: Commit): Promise<void> {
    const serials = documents.map(readDocument).map(({ name, serial }) => [name, serial]);
    const newest = record ? { seq: head.seq + 1, hash: recordHash(record, nodePrimitives) } : head;
    return this.member.memory.advance(newest, Object.fromEntries(serials));
  }

  /** Signs and stores a change. Returns what `build` returned in the attempt that was stored. */
  async commit<T>(build: (change: Change, state: VaultState) => T): Promise<Awaited<T>> {
    let built: Awaited<T>;
    const result = await this.signed(
      async (change, state) => {
        if (!isSetUp(state)) throw notSetUp();
        built = await build(change, state);
      },
      (commit) => this.send(commit).then(() => built),
    );
    await this.refreshAnyCopy();
    return result;
  }

  /**
   * Refreshes this machine's offline copy, if it has one, for a command other than a read. A failure is
   * ignored, so that it cannot fail that command.
   */
  async refreshAnyCopy(): Promise<void> {
    const { connection } = this.dialled;
    const isThisMachine =
      this.signer.publicKey === this.profile.identities.find(connection.endpoint)?.publicKey;
    if (isThisMachine && existsSync(this.profile.copyPath(connection)))
      await this.member.refreshCopy().catch(() => {});
  }

  protected async send(commit: Commit | undefined): Promise<void> {
    if (!commit) return;
    const { control } = this.dialled;
    const runs = bySize(commit.files, (file) => file.length);
    const last = runs.pop() ?? [];
    for (const [index, files] of runs.entries())
      await control.call('vault.stage', { files, first: index === 0 });
    await control.call('vault.commit', { ...commit, files: last });
  }
}
