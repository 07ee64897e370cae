// What `add` and the new machine's `setup` commands say to each other, as one line of JSON each way.
import * as z from 'zod';
import { ageRecipientField, idField, keyField, nameField, slugField } from './fields';

export const installedReply = z.object({ node: z.string(), cli: z.string(), command: z.string() });

/** `urls` are the gateway's addresses, and `key` is what it must prove there. */
export const lookRequest = z.object({ key: keyField, urls: z.array(z.string()) });
export const lookReply = z.object({
  /** The first of them that the machine can reach. */
  url: z.string().optional(),
  /** Where a tunnel would end. */
  socket: z.string(),
  /** Set where it has keys for this gateway already. */
  deviceId: idField.optional(),
  /** Its keys are, or would be, in plain files, and it has a TPM. */
  couldSeal: z.boolean(),
  isSealed: z.boolean(),
});

export const joinRequest = z.object({
  url: z.string(),
  pin: keyField.optional(),
  ownerKey: keyField.optional(),
  /** Absent for a member. */
  token: z.string().optional(),
  name: nameField.optional(),
  allow: z.array(slugField).default([]),
  seal: z.boolean().default(false),
});
export const joinReply = z.object({
  deviceId: idField,
  publicKey: keyField,
  ageRecipient: ageRecipientField,
  keystore: z.string().optional(),
  /** How the agent is kept running. */
  agent: z.enum(['service', 'background', 'already running', 'not started']),
  notes: z.array(z.string()),
});
