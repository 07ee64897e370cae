// What `add` and the new machine's `setup` commands say to each other, as one line of JSON each way.
import * as z from 'zod';
import { ageRecipientField, idField, keyField, nameField, slugField } from '../fields';

export const installedReply = z.object({ node: z.string(), cli: z.string(), command: z.string() });

/** `urls` are the gateway's addresses, and `key` is the pin that the gateway must prove at them. */
export const lookRequest = z.object({ key: keyField, urls: z.array(z.string()) });
export const lookReply = z.object({
  /** The first of the request's `urls` that the machine can reach. */
  url: z.string().optional(),
  /** The path of the Unix socket at which a reverse tunnel would end. */
  socket: z.string(),
  /** Set if the machine already has keys for this gateway. */
  deviceId: idField.optional(),
  /** True if the machine has a TPM, and its keys are or would be in plain files. */
  couldSeal: z.boolean(),
  isSealed: z.boolean(),
});

export const joinRequest = z.object({
  url: z.string(),
  pin: keyField.optional(),
  ownerKey: keyField.optional(),
  /** The invite's token. Absent if the machine is already a member. */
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
