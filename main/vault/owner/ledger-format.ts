// The schema of the ledger (see ledger.ts), and its encryption as an age file.
import * as z from 'zod';
import { departureSchema } from '../../protocol/vault';
import { decrypterWith, encrypterTo } from '../age';
import { forgedDocument, parseSigned, type VaultDocument } from '../documents';
import type { Primitives } from '../format';
import type { ReadingKey } from '../reader/keyring';
import { signers, type VaultState } from '../state';

export const LEDGER_DOCUMENT = 'ledger';
/** The value of a row's last field while the vault still keeps that version. */
export const KEPT = 0;

/** Digest, collection, name, and the `seq` of the records that stored and dropped the version. */
const rowSchema = z.tuple([z.string(), z.string(), z.string(), z.number(), z.number()]);
export type Row = z.output<typeof rowSchema>;

/** Each mark has its own signature, so that those of an owner who is revoked stop counting. */
const markSchema = z.object({
  kind: z.enum(['not-secret', 'changed']),
  /** A `collection/name` that is not secret, or the digest of a value that was changed at its source. */
  subject: z.string(),
  seq: z.number(),
  by: z.string(),
  signature: z.string(),
});
export type Mark = z.output<typeof markSchema>;

const contentSchema = z.object({
  rows: z.array(rowSchema),
  marks: z.array(markSchema),
  forgotten: z.array(departureSchema()),
  /**
   * For each backup restore, the versions that it dropped and who could read them. Their sequence numbers are
   * those of the log that the restore replaced.
   */
  lost: z.array(z.object({ rows: z.array(rowSchema), readers: z.array(departureSchema()) })).default([]),
});
export type Content = z.output<typeof contentSchema>;

/**
 * Decrypts the ledger, or returns an empty one if it is missing or this key cannot open it. An owner added by
 * an older Clawdia cannot, and so starts a new ledger from the kept versions.
 */
export async function openLedgerContent(
  document: VaultDocument | undefined,
  key: ReadingKey,
  primitives: Primitives,
): Promise<Content> {
  const file = document && primitives.fromBase64(parseSigned(z.string(), document.content));
  const plain = file && (await decrypterWith(key.ageIdentity)(file));
  if (!plain) return { rows: [], marks: [], forgotten: [], lost: [] };
  try {
    return contentSchema.parse(JSON.parse(new TextDecoder().decode(plain)));
  } catch {
    throw forgedDocument('the ledger does not hold what a ledger does');
  }
}

/** Encrypts the ledger to every owner and recovery key, and returns the age file in base64. */
export async function sealLedgerContent(
  state: VaultState,
  content: Content,
  primitives: Primitives,
): Promise<string> {
  const encrypt = encrypterTo(...signers(state).map(({ recipient }) => recipient));
  return primitives.toBase64(await encrypt(JSON.stringify(content)));
}
