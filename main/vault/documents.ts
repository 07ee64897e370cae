// A document holds facts that an owner signs outside the log. Older readers reject a log record that they do
// not know but never ask for a document, so a new kind of document can be rolled out one machine at a time.

import * as z from 'zod';
import { ClawdiaError } from '../protocol/errors';
import { keyField, slugField } from '../protocol/fields';
import { describeFault } from '../protocol/json';
import { type SignedRecord, serialField } from '../protocol/records/vault';
import type { Primitives } from './format';
import { DISTRUST, readVersioned } from './log';
import { signerWith, type VaultState } from './state';

export const DOCUMENT_VERSION = 1;
export const DOCUMENT_LABEL = 'clawdia/vault-document/v1\n';

const documentSchema = z.object({
  v: z.literal(DOCUMENT_VERSION),
  vault: z.string(),
  name: slugField,
  /** One more than the serial of the document it replaces. A device rejects a lower one than it has seen. */
  serial: serialField,
  /** The sequence number of the newest log record when the document was signed. */
  seq: serialField,
  by: keyField,
  content: z.unknown(),
});
export type VaultDocument = z.output<typeof documentSchema>;

/** Looks up the verified document with this name, if the vault has one. */
export type Documents = (state: VaultState, name: string) => Promise<VaultDocument | undefined>;

export function forgedDocument(fault: string): ClawdiaError {
  return new ClawdiaError(
    'VAULT_FORGED_DOCUMENT',
    `A document of the vault is forged or damaged: ${fault}.`,
    DISTRUST,
  );
}

/** Validates the content of a signed document. A schema mismatch throws `VAULT_FORGED_DOCUMENT`. */
export function parseSigned<S extends z.ZodType>(schema: S, value: unknown): z.output<S> {
  const parsed = schema.safeParse(value);
  if (!parsed.success) throw forgedDocument(describeFault(parsed.error));
  return parsed.data;
}

/** Parses a document without checking its signature. */
export function readDocument({ body }: SignedRecord): VaultDocument {
  const value = readVersioned(body, 'A document of the vault', DOCUMENT_VERSION, () =>
    forgedDocument('it is not JSON'),
  );
  return parseSigned(documentSchema, value);
}

/**
 * Checks that a present or former owner of this vault signed the document. A former owner's document is
 * accepted because older versions of Clawdia revoke an owner without re-signing documents. Use `isBinding` to
 * tell the two cases apart.
 */
export function verifyDocument(
  state: VaultState,
  signed: SignedRecord,
  primitives: Primitives,
): VaultDocument {
  const document = readDocument(signed);
  const { name, by, vault } = document;
  if (!primitives.verify(by, DOCUMENT_LABEL + signed.body, signed.signature))
    throw forgedDocument(`"${name}" has a bad signature`);
  if (vault !== state.id) throw forgedDocument(`"${name}" belongs to another vault`);
  if (document.seq > state.head.seq)
    throw new ClawdiaError('VAULT_STALE', `"${name}" is newer than the log that was served.`, 'Try again.');
  if (!signerWith(state, by) && !state.revoked.some(({ signingKey }) => signingKey === by))
    throw forgedDocument(`"${name}" is signed by a key that is not an owner’s`);
  return document;
}

/**
 * True if the signer is still an owner or a recovery key. Only such a document may grant anything, or take a
 * secret off the list of exposed secrets.
 */
export function isBinding(state: VaultState, { by }: VaultDocument): boolean {
  return signerWith(state, by) !== undefined;
}

/** Signs the next version of a named document. `state` is the vault after the change that carries it. */
export function signDocument(
  state: VaultState,
  signer: { publicKey: string; sign(text: string): string },
  name: string,
  replaces: VaultDocument | undefined,
  content: unknown,
): SignedRecord {
  const document: VaultDocument = {
    v: DOCUMENT_VERSION,
    vault: state.id,
    name,
    serial: (replaces?.serial ?? 0) + 1,
    seq: state.head.seq,
    by: signer.publicKey,
    content,
  };
  const body = JSON.stringify(document);
  return { body, signature: signer.sign(DOCUMENT_LABEL + body) };
}
