// The vault's messages. `vault/` has the rules for what is inside them.
import * as z from 'zod';
import { ageRecipientField, entryNameField, idField, signatureField, slugField } from '../fields';
import { LIMITS } from '../limits';

export const DEFAULT_COLLECTION = 'default';
/** Where `vault protect` puts the keys that machines use and do not read. */
export const PROTECTED_COLLECTION = 'keys';
/** The size limit of an entry's age file, which adds a header and 16 bytes for each 64 KiB of content. */
export const FILE_BYTES = LIMITS.entryBytes + 1024;

export const serialField = z
  .number()
  .int()
  .min(1)
  .max(2 ** 40);

const signedFields = { body: z.string(), signature: signatureField };
const recordSchema = z.strictObject(signedFields);
export type SignedRecord = z.output<typeof recordSchema>;
export const signedReply = z.object(signedFields);

export const headSchema = z.object({ seq: z.number().int().min(0), hash: z.string() });
export type Head = z.output<typeof headSchema>;

/** An age file in base64. */
export const fileField = z.string().max(Math.ceil(FILE_BYTES / 3) * 4);

/**
 * One change: its record, the collection keys that it wraps, the files whose hashes it names, and the
 * documents that it replaces. A change of documents alone has no record.
 */
export function commitFields() {
  return {
    record: recordSchema.optional(),
    keys: z.array(
      z.strictObject({ collection: slugField, recipient: ageRecipientField, file: z.base64().max(1024) }),
    ),
    files: z.array(fileField),
    documents: z.array(recordSchema).max(LIMITS.vaultDocuments).optional(),
  };
}
export type Commit = z.output<z.ZodObject<ReturnType<typeof commitFields>>>;

export function fetchFields() {
  return {
    collection: slugField,
    epoch: serialField,
    /** Whose wrapped key to send. */
    recipient: ageRecipientField,
    entries: z.array(z.strictObject({ name: entryNameField, version: serialField })).max(LIMITS.vaultFiles),
    /** True if the fetch is for the device's offline copy. */
    toKeep: z.boolean().optional(),
  };
}
export type Fetch = z.output<z.ZodObject<ReturnType<typeof fetchFields>>>;

/** A reader's loss of a collection. It could read whatever was there between log records `from` and `to`. */
export function departureSchema() {
  return z.object({
    /** A device id, or `recovery`. */
    who: idField,
    collection: slugField,
    from: z.number().int(),
    to: z.number().int(),
  });
}
export type Departure = z.output<ReturnType<typeof departureSchema>>;

/** A day's reads of one secret from a device's offline copy, by that device's clock. */
export function copyReadSchema() {
  const time = z.number().int().min(0).max(8e15);
  return z.object({
    collection: slugField,
    name: entryNameField,
    version: serialField,
    at: time,
    lastAt: time,
    count: serialField,
  });
}
export type CopyRead = z.output<ReturnType<typeof copyReadSchema>>;
