// The format of the vault's log records. This folder and `reader/` also run in a browser, apart from
// `primitives.ts` and `native-age.ts`, which are for Node.

import * as z from 'zod';
import { ageRecipientField, entryNameField, idField, keyField, slugField } from '../protocol/fields';
import { type Fetch, FILE_BYTES, type Head, type SignedRecord, serialField } from '../protocol/records/vault';

export const LOG_VERSION = 1;
export const LOG_LABEL = 'clawdia/vault-log/v1\n';

const serial = serialField;
const hash = z.string().regex(/^[0-9a-f]{64}$/);
const size = z.number().int().min(1).max(FILE_BYTES);
const collection = slugField;
const recipient = ageRecipientField;

const operationSchema = z.lazy(() =>
  z.discriminatedUnion('op', [
    /** With a signing key, the recipient is an owner or a recovery key, and reads every collection. */
    z.strictObject({
      op: z.literal('add'),
      recipient,
      kind: z.enum(['device', 'browser', 'recovery']),
      deviceId: idField.optional(),
      signingKey: keyField.optional(),
    }),
    z.strictObject({ op: z.literal('promote'), recipient, signingKey: keyField }),
    z.strictObject({ op: z.literal('grant'), recipient, collection }),
    /**
     * Removes a recipient from one collection, or from the whole vault. The same record must start a new
     * epoch in each collection that loses a reader.
     */
    z.strictObject({ op: z.literal('revoke'), recipient, collection: collection.optional() }),
    /**
     * Gives a collection a new key; the first epoch creates the collection. `files` lists every kept version
     * as name, version, hash and size.
     */
    z.strictObject({
      op: z.literal('epoch'),
      collection,
      epoch: serial,
      publicKey: recipient,
      files: z.array(z.tuple([entryNameField, serial, hash, size])),
    }),
    z.strictObject({
      op: z.literal('put'),
      collection,
      name: entryNameField,
      version: serial,
      hash,
      size,
      restores: serial.optional(),
    }),
    z.strictObject({ op: z.literal('remove'), collection, name: entryNameField, purge: z.boolean() }),
  ]),
);
export type Operation = z.output<typeof operationSchema>;

/**
 * The body of a record. Signatures cover its exact text, so it is never re-encoded. A new operation or
 * field needs a new `v`, since a reader that skipped what it did not know could miss a revocation.
 */
export const bodySchema = z.lazy(() =>
  z.strictObject({
    v: z.literal(LOG_VERSION),
    seq: serial,
    /** The hash of the previous record. Empty in the first record. */
    prev: z.string(),
    at: z.number().min(0).max(8e15),
    by: keyField,
    ops: z.array(operationSchema).min(1),
  }),
);
export type Body = z.output<typeof bodySchema>;

/** Where a reader gets the vault from. Nothing that it returns is trusted. */
export interface VaultSource {
  log(after: number): Promise<{ records: SignedRecord[]; head: Head }>;
  fetch(request: Fetch): Promise<{ key: string; files: string[] }>;
}

/** An `AGE-SECRET-KEY-1…`, or in a browser a key that cannot be exported. */
export type AgeIdentity = string | CryptoKey;

export interface Opener {
  /** The identity's public half. */
  recipient: string;
  /** Decrypts an age file. Returns undefined if this identity cannot open it. */
  open(file: Uint8Array): Uint8Array | undefined | Promise<Uint8Array | undefined>;
}

/** The cryptography that the vault needs, from Node's `crypto` or, in a browser, plain JavaScript. */
export interface Primitives {
  verify(publicKey: string, text: string, signature: string): boolean;
  sha256(data: string | Uint8Array): string;
  /** Resolves to undefined if the argument is not a valid age identity. */
  opener(identity: AgeIdentity): Promise<Opener | undefined>;
  toBase64(bytes: Uint8Array): string;
  fromBase64(text: string): Uint8Array;
}
