import { existsSync } from 'node:fs';
import type { Signer } from '../platform/signing';
import { hasCode } from '../protocol/errors';
import type { Commit } from '../protocol/vault';
import { readDocument } from '../vault/documents';
import { EXPOSURE_DOCUMENT } from '../vault/exposure';
import { recordHash } from '../vault/log';
import { OFFLINE_DOCUMENT } from '../vault/offline';
import { Change } from '../vault/owner/change';
import { LEDGER_DOCUMENT } from '../vault/owner/ledger-format';
import { nodePrimitives } from '../vault/primitives';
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
} from '../vault/state';
import { BINDINGS_DOCUMENT, GRANTS_DOCUMENT } from '../vault/use';
import { VaultReading } from './vault-reading';

/** Verifies a vault, and signs and sends changes to it, with this machine's identity or a recovery key. */
export class VaultSession extends VaultReading<Signer & { ageIdentity: string; ageRecipient: string }> {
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
      // The new head is computed here, not asked of the gateway, so that a gateway that acknowledges a change
      // and then drops it is caught.
      if (commit) await this.remember(state, commit);
      return result;
    };
    return this.memory.savedAfter(() => this.reader.withNewest(attempt));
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
      const { forgotten } = await this.dialled.control.call('vault.recipients', {});
      await this.commit(async (change, state) => {
        await change.rekey([...state.collections.keys()]);
        change.reconcile(forgotten);
      });
    });
  }

  private remember({ head }: VaultState, { record, documents = [] }: Commit): Promise<void> {
    const serials = documents.map(readDocument).map(({ name, serial }) => [name, serial]);
    const newest = record ? { seq: head.seq + 1, hash: recordHash(record, nodePrimitives) } : head;
    return this.memory.advance(newest, Object.fromEntries(serials));
  }

  async commit(build: (change: Change, state: VaultState) => unknown): Promise<void> {
    await this.signed(
      (change, state) => {
        if (!isSetUp(state)) throw notSetUp();
        return build(change, state);
      },
      (commit) => this.send(commit),
    );
    await this.refreshAnyCopy();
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
