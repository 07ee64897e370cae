// What the ledger holds, and the age file that it travels in.
import * as z from 'zod';
import { departureSchema } from '../../protocol/vault';
import { decrypterWith, encrypterTo } from '../age';
import { forgedDocument, parseSigned, type VaultDocument } from '../documents';
import type { Primitives } from '../format';
import type { ReadingKey } from '../reader/keyring';
import { signers, type VaultState } from '../state';

export const LEDGER_DOCUMENT = 'ledger';
/** In place of the record that dropped a version, while the vault still keeps it. */
export const KEPT = 0;

/** Digest, collection, name, the record that stored the version, and the record that dropped it. */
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
  /** What each restore dropped, and who read it, in the numbering of the log that it replaced. */
  lost: z.array(z.object({ rows: z.array(rowSchema), readers: z.array(departureSchema()) })).default([]),
});
export type Content = z.output<typeof contentSchema>;

/** An owner whom an older Clawdia made cannot open the ledger, and starts another from the kept versions. */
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

/** An age file for everybody who may sign, in base64. */
export async function sealLedgerContent(
  state: VaultState,
  content: Content,
  primitives: Primitives,
): Promise<string> {
  const encrypt = encrypterTo(...signers(state).map(({ recipient }) => recipient));
  return primitives.toBase64(await encrypt(JSON.stringify(content)));
}
