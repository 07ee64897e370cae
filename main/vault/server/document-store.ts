import { ClawdiaError } from '../../protocol/errors';
import { LIMITS } from '../../protocol/limits';
import { type SignedRecord, signedReply } from '../../protocol/records/vault';
import type { Database, Transaction } from '../../storage/sql/database';
import { Records } from '../../storage/sql/records';
import { readDocument, type VaultDocument, verifyDocument } from '../documents';
import { broken } from '../operations';
import { nodePrimitives } from '../primitives';
import type { VaultState } from '../state';

/** Stores the newest owner-signed document of each name. It checks the signer, but not the content. */
export class DocumentStore {
  private constructor(private readonly records: Records<SignedRecord>) {}

  static async load(database: Database): Promise<DocumentStore> {
    return new DocumentStore(await Records.load(database, 'vault_documents', signedReply));
  }

  signed(name: string): SignedRecord | undefined {
    return this.records.get(name);
  }

  read(name: string): VaultDocument | undefined {
    const signed = this.signed(name);
    return signed && readDocument(signed);
  }

  /** Verifies and stores a document's next version. `state` is the vault after the same commit. */
  async replace(
    tx: Transaction,
    state: VaultState,
    signed: SignedRecord,
    maySign: (key: string) => boolean,
  ): Promise<void> {
    if (signed.body.length > LIMITS.vaultDocumentBytes)
      throw tooLarge(`${LIMITS.vaultDocumentBytes} bytes each`);
    const { name, serial, seq, by } = verifyDocument(state, signed, nodePrimitives);
    if (!maySign(by)) throw broken('That document is signed by an owner who has been revoked.');
    const held = this.read(name);
    if (!held && this.records.all().length >= LIMITS.vaultDocuments)
      throw tooLarge(`${LIMITS.vaultDocuments}`);
    if (seq !== state.head.seq || serial !== (held?.serial ?? 0) + 1)
      throw new ClawdiaError('VAULT_STALE', 'The vault changed meanwhile.', 'Try again.', { document: name });
    await this.records.put(tx, name, signed);
  }
}

function tooLarge(limit: string): ClawdiaError {
  return new ClawdiaError(
    'TOO_LARGE',
    `The vault’s documents are limited to ${limit}.`,
    'Make a smaller change.',
  );
}
