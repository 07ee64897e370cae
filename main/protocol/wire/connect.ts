import * as z from 'zod';
import { ageRecipientField, idField, keyField, labelField, signatureField, tokenField } from '../fields';
import { ROLES } from '../records/scopes';
import { surfaceFields } from '../records/surface';

/** A field of the signed connect text. It may not hold the separator `|`, so that the text is unambiguous. */
const signedText = z
  .string()
  .max(128)
  .regex(/^[^|]*$/, 'must not contain "|"');

/** What Clawdia adds to `connect`, for gateways that announce it. The device's signature covers it. */
const binding = z.strictObject({
  ageRecipient: ageRecipientField,
  /** The pin of the self-signed certificate that the device saw, if it saw one. */
  pin: keyField.optional(),
  /** If false, a device that is not a member is refused without a pairing request being created. */
  knock: z.boolean().default(true),
  /** The request that the device waits on, so that a rejection ends the wait. */
  waitingOn: idField.optional(),
});

/**
 * The parameters of `connect`. Unknown keys are dropped, where other methods reject them, because other
 * products' clients add descriptive fields.
 */
export const connectParams = z.object({
  minProtocol: z.number().int(),
  maxProtocol: z.number().int(),
  client: z.object({
    id: signedText.min(1),
    mode: signedText.min(1),
    version: labelField,
    platform: signedText,
    deviceFamily: signedText.optional(),
    displayName: labelField.optional(),
  }),
  role: z.enum(ROLES).default('operator'),
  scopes: z.array(signedText).max(32).default([]),
  ...surfaceFields,
  auth: z
    .object({
      token: tokenField.optional(),
      deviceToken: tokenField.optional(),
      bootstrapToken: tokenField.optional(),
    })
    .default({}),
  device: z
    .object({
      id: idField,
      publicKey: z.string().max(512),
      signature: signatureField,
      signedAt: z.number(),
      nonce: z.string().max(256).optional(),
    })
    .optional(),
  clawdia: binding.optional(),
  /** Changes when the machine reboots. It helps to detect two machines that use one key. */
  boot: z.string().max(32).optional(),
});
export type ConnectParams = z.output<typeof connectParams>;
