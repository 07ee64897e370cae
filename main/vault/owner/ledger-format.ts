// The schema of the ledger (see ledger.ts), and its encryption as an age file.
import * as z from 'zod';
import { departureSchema } from '../../protocol/records/vault';
import { decrypterWith, encrypterTo } from '../age';
import { forgedDocument, parseSigned, type VaultDocument } from '../documents';
import type { Primitives } from '../format';
import type { ReadingKey } from '../reader/keyring';
import { signers, type VaultState } from '../state';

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

/** Decrypts JSON that `sealForOwners` made. An owner that an older Clawdia added cannot, and gets undefined. */
export async function openForOwners<S extends z.ZodType>(
  schema: S,
  file: string,
  key: ReadingKey,
  primitives: Primitives,
): Promise<z.output<S> | undefined> {
  const plain = await decrypterWith(key.ageIdentity)(primitives.fromBase64(file));
  try {
    return plain && schema.parse(JSON.parse(new TextDecoder().decode(plain)));
  } catch {
    throw forgedDocument('what it holds for the owners cannot be read');
  }
}

/** Encrypts JSON to every owner and recovery key, and returns the age file in base64. */
export async function sealForOwners(
  state: VaultState,
  content: object,
  primitives: Primitives,
): Promise<string> {
  const encrypt = encrypterTo(...signers(state).map(({ recipient }) => recipient));
  return primitives.toBase64(await encrypt(JSON.stringify(content)));
}

/** Decrypts the ledger. If it is missing or this key cannot open it, a new one starts from the kept versions. */
export async function openLedgerContent(
  document: VaultDocument | undefined,
  key: ReadingKey,
  primitives: Primitives,
): Promise<Content> {
  const content =
    document &&
    (await openForOwners(contentSchema, parseSigned(z.string(), document.content), key, primitives));
  return content ?? { rows: [], marks: [], forgotten: [], lost: [] };
}
