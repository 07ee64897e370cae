import { existsSync } from 'node:fs';
import type { Signer } from '../../platform/keys/signing';
import { hasCode } from '../../protocol/errors';
import type { Commit } from '../../protocol/records/vault';
import { readDocument } from '../../vault/documents';
import { EXPOSURE_DOCUMENT } from '../../vault/exposure';
import { recordHash } from '../../vault/log';
import { OFFLINE_DOCUMENT } from '../../vault/offline';
import { Change, notOwner } from '../../vault/owner/change';
import { LEDGER_DOCUMENT } from '../../vault/owner/ledger-format';
import { rekeyDue } from '../../vault/owner/rekey';
import { nodePrimitives } from '../../vault/primitives';
import { PROTECTION_DOCUMENT } from '../../vault/protection';
import {
  bySize,
  idOf,
  isSetUp,
  liveVersions,
  notSetUp,
  readableBy,
  requireCollection,
  signers,
  signerWith,
  storedVersions,
  type VaultState,
} from '../../vault/state';
import { BINDINGS_DOCUMENT, GRANTS_DOCUMENT } from '../../vault/use';
import { VaultReading } from '../vault/member-vault';

/** Verifies a vault, and signs and sends changes to it, with this machine's identity or a recovery key. */
export class VaultSession extends VaultReading<Signer & { ageIdentity: string; ageRecipient: string }> {
  get publicKey(): string {
    return this.signer.publicKey;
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
    return this.memory.savedAfter(() => this.reader.withNewest(attempt));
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

  /** Checks the whole log, and opens every version that this machine may read. */
  async verify(acceptRollback = false) {
    this.reader = this.newReader({ wholeLog: true });
    if (acceptRollback) await this.acceptRollback();
    await this.refreshAnyCopy();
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
      for (const name of [
        EXPOSURE_DOCUMENT,
        OFFLINE_DOCUMENT,
        BINDINGS_DOCUMENT,
        PROTECTION_DOCUMENT,
        ...(isOwner ? [LEDGER_DOCUMENT, GRANTS_DOCUMENT] : []),
      ])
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

  /**
   * Accepts a log that has been rolled back. Readers missing from the older log may still hold its keys, so
   * an owner re-keys every collection first. An honest gateway asks for that after a restore, but the owner
   * does not rely on it.
   */
  private async acceptRollback(): Promise<void> {
    const rolledBack = await this.verify().then(
      () => false,
      (error) =>
        hasCode(error, 'VAULT_ROLLBACK', 'VAULT_FORGED_LOG', 'STORE_DAMAGED') || Promise.reject(error),
    );
    if (!rolledBack) return;
    this.reader = this.newReader({ wholeLog: true });
    await this.memory.startAfresh(async () => {
      if (!(await this.isOwner()) || !this.dialled.control.hello.auth?.scopes?.includes('operator.admin'))
        return;
      const { forgotten, cutOff } = await this.dialled.control.call('vault.recipients', {});
      await this.commit(async (change, state) => {
        const restored = [...state.collections.keys()];
        if (cutOff.length === 0) return rekeyDue(change, { recipients: [], restored, forgotten });
        // Nothing can be stored while a revoked reader is left, so protected keys wait for `vault rekey`.
        await change.rekey(restored);
        change.reconcile(forgotten);
      });
    });
  }

  private remember({ head }: VaultState, { record, documents = [] }: Commit): Promise<void> {
    const serials = documents.map(readDocument).map(({ name, serial }) => [name, serial]);
    const newest = record ? { seq: head.seq + 1, hash: recordHash(record, nodePrimitives) } : head;
    return this.memory.advance(newest, Object.fromEntries(serials));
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
  private async refreshAnyCopy(): Promise<void> {
    const { connection } = this.dialled;
    const isThisMachine =
      this.signer.publicKey === this.profile.identities.find(connection.endpoint)?.publicKey;
    if (isThisMachine && existsSync(this.profile.copyPath(connection)))
      await this.refreshCopy().catch(() => {});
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
