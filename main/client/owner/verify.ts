import { hasCode } from '../../protocol/errors';
import { documentsWith } from '../../vault/document-names';
import { rekeyDue } from '../../vault/owner/rekey';
import {
  idOf,
  isSetUp,
  liveVersions,
  notSetUp,
  readableBy,
  requireCollection,
  signers,
  signerWith,
  storedVersions,
} from '../../vault/state';
import type { VaultSigner } from './signer';

/** Checks the whole log, and opens every version that this machine may read. */
export async function verifyVault(vault: VaultSigner, acceptsRollback = false) {
  vault.member.startOver();
  if (acceptsRollback) await acceptRollback(vault);
  await vault.refreshAnyCopy();
  return vault.reader.withNewest(async (state) => {
    if (!isSetUp(state)) throw notSetUp();
    const isOwner = signerWith(state, vault.publicKey);
    const collections = readableBy(state, vault.ageRecipient);
    let versions = 0;
    for (const name of collections) {
      const collection = requireCollection(state, name);
      const kept = isOwner ? storedVersions(collection) : liveVersions(collection);
      versions += (await vault.reader.keyring.open(state, name, kept, () => {})).length;
    }
    for (const name of documentsWith(isOwner ? undefined : 'member')) await vault.documents?.(state, name);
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
async function acceptRollback(vault: VaultSigner): Promise<void> {
  const rolledBack = await verifyVault(vault).then(
    () => false,
    (error) => hasCode(error, 'VAULT_ROLLBACK', 'VAULT_FORGED_LOG', 'STORE_DAMAGED') || Promise.reject(error),
  );
  if (!rolledBack) return;
  const { control } = vault.dialled;
  vault.member.startOver();
  await vault.member.memory.startAfresh(async () => {
    if (!(await vault.isOwner()) || !control.hello.auth?.scopes?.includes('operator.admin')) return;
    const { forgotten, cutOff } = await control.call('vault.recipients', {});
    await vault.commit(async (change, state) => {
      const restored = [...state.collections.keys()];
      if (cutOff.length === 0) return rekeyDue(change, { recipients: [], restored, forgotten });
      // Nothing can be stored while a revoked reader is left, so protected keys wait for `vault rekey`.
      await change.rekey(restored);
      change.reconcile(forgotten);
    });
  });
}
