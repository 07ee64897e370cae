import * as z from 'zod';
import { ageRecipientField, entryNameField, idField, keyField, labelField, slugField } from '../fields';
import { LIMITS } from '../limits';
import {
  commitFields,
  copyReadSchema,
  departureSchema,
  fetchFields,
  fileField,
  headSchema,
  signedReply,
} from '../records/vault';
import { pageSizeField } from '../wire/paging';
import { emptyReply, reply } from '../wire/replies';
import { contract, noParams, type Policy } from './contract';

type VaultPolicy = Pick<Policy, 'access' | 'mode'>;
const MEMBER: VaultPolicy = { access: ['operator.read', 'node'], mode: 'full' };
const VIEWER: VaultPolicy = { access: ['operator.read'], mode: 'full' };
const ADMIN: VaultPolicy = { access: ['operator.admin'], mode: 'full' };

const namedDevice = () => ({ deviceId: idField, displayName: labelField });

/** The names in snake case are those that the `vault recipients` command prints. */
function recipientRow() {
  return reply({
    kind: z.string(),
    pubkey: ageRecipientField,
    device_id: idField.nullable(),
    revoked_at: z.iso.datetime().nullable(),
    displayName: labelField,
    owner: z.boolean(),
    collections: z.array(slugField),
    lastUsedAtMs: z.number().nullable(),
    added_at: z.iso.datetime().optional(),
    /** Who made it a recipient: a device's id, or a recovery key's public half. */
    added_by: idField.nullish(),
    addedByName: labelField.optional(),
    /**
     * True if this recovery key has signed a log record, so `recover` can tell the vault from a forged one.
     */
    vouched: z.boolean().optional(),
  });
}
export type RecipientRow = z.output<ReturnType<typeof recipientRow>>;

function exposure() {
  return reply({
    collection: slugField,
    name: entryNameField,
    exposedTo: z.array(reply({ ...namedDevice(), fetched: z.boolean() })),
  });
}
export type Exposure = z.output<ReturnType<typeof exposure>>;

export const vaultContracts = {
  'vault.log': contract(
    MEMBER,
    () => ({ after: z.number().int().min(0).default(0) }),
    () => reply({ records: z.array(signedReply), head: headSchema }),
  ),

  'vault.fetch': contract(MEMBER, fetchFields, () => reply({ key: z.string(), files: z.array(z.string()) })),

  /** Returns the owner-signed documents with these names, omitting any that do not exist. */
  'vault.documents': contract(
    MEMBER,
    () => ({ names: z.array(slugField).max(LIMITS.vaultDocuments) }),
    () => reply({ documents: z.array(signedReply) }),
  ),

  /** Reports the vault access of the caller's own device. */
  'vault.access': contract(MEMBER, noParams, () =>
    reply({
      setUp: z.boolean(),
      ageRecipient: ageRecipientField.optional(),
      collections: z.array(slugField),
      use: z.array(slugField).optional(),
      waiting: z.boolean(),
    }),
  ),

  /** Registers a browser's age key. The browser can read nothing until an owner grants that key access. */
  'vault.offerKey': contract(
    { access: ['browser'], mode: 'full' },
    () => ({ ageRecipient: ageRecipientField }),
    emptyReply,
  ),

  /** Declines a device's pending request for collections. It keeps the access that it already has. */
  'vault.decline': contract(ADMIN, () => ({ deviceId: idField }), emptyReply),

  /** Sends files ahead of a commit that is too large for one frame. */
  'vault.stage': contract(ADMIN, () => ({ files: z.array(fileField), first: z.boolean() }), emptyReply),

  'vault.commit': contract({ ...ADMIN, passkey: 'always', slow: true }, commitFields, () =>
    reply({ head: headSchema }),
  ),

  'vault.recipients': contract(VIEWER, noParams, () =>
    reply({
      recipients: z.array(recipientRow()),
      waiting: z.array(
        reply({
          ...namedDevice(),
          publicKey: keyField.optional(),
          ageRecipient: ageRecipientField.optional(),
          wanted: z.array(slugField),
          wantedUse: z.array(slugField).optional(),
        }),
      ),
      /** The devices that may use keys without reading them. */
      users: z.array(reply({ ...namedDevice(), use: z.array(slugField) })).default([]),
      /** Some of the members that have an age key but no vault access. */
      without: z.array(reply(namedDevice())),
      /** Recipients that were cut off, for whom a re-key is due. */
      cutOff: z.array(ageRecipientField),
      /** Collections that still have the key that a restored backup had. A re-key is due for them too. */
      restored: z.array(slugField).default([]),
      /** Readers that the vault had after that backup was made, and that its log therefore lacks. */
      forgotten: z.array(departureSchema()).default([]),
    }),
  ),

  'vault.exposed': contract(
    VIEWER,
    () => ({ deviceId: idField.optional() }),
    () =>
      reply({
        secrets: z.array(exposure()),
        /** Each reader that has lost a collection, with every `collection/name` that it fetched. */
        formerReaders: z.array(reply({ ...namedDevice(), fetched: z.array(z.string()) })).optional(),
      }),
  ),

  /** The devices that have ever fetched each of these secrets. */
  'vault.fetchedBy': contract(
    ADMIN,
    () => ({ collection: slugField, names: z.array(entryNameField).max(LIMITS.pageRows) }),
    () => reply({ fetches: z.array(reply({ name: entryNameField, ...namedDevice(), lastAt: z.number() })) }),
  ),

  'vault.reportReads': contract(
    MEMBER,
    () => ({ reads: z.array(copyReadSchema()).max(LIMITS.pageRows) }),
    emptyReply,
  ),

  /**
   * Lists fetches; a node sees only its own. A row covers one day's fetches of one version, from `at` to
   * `lastAt`.
   */
  'vault.accessLog': contract(
    { access: ['operator.admin', 'node'], mode: 'full' },
    () => ({
      limit: pageSizeField().default(50),
      before: z.number().int().optional(),
      deviceId: idField.optional(),
      /** Part of the name of a secret, a collection or a device. */
      search: idField.optional(),
    }),
    () =>
      reply({
        entries: z.array(
          reply({
            id: z.number(),
            at: z.number(),
            ...namedDevice(),
            collection: slugField,
            name: entryNameField,
            version: z.number(),
            lastAt: z.number().optional(),
            count: z.number().default(1),
            /** `fetched`, `kept` for an offline copy, or `offline` for a read from that copy. */
            kind: labelField.default('fetched'),
          }),
        ),
      }),
  ),
};
