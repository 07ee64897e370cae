import * as z from 'zod';
import { ageRecipientField, idField, keyField, labelField, signatureField, tokenField } from './fields';
import { ROLES } from './scopes';
import { surfaceFields } from './surface';

/** A signed field. The separator is banned so that one signature has one reading. */
const signedText = z
  .string()
  .max(128)
  .regex(/^[^|]*$/, 'must not contain "|"');

/** What Clawdia adds to `connect`, for gateways that announce it. The device's signature covers it. */
const binding = z.strictObject({
  ageRecipient: ageRecipientField,
  /** The self-signed certificate that the device saw, if it saw one. */
  pin: keyField.optional(),
  /** False where the device expects to be a member, and wants no request made if it is not. */
  knock: z.boolean().default(true),
  /** The request that the device waits on, so that a rejection ends the wait. */
  waitingOn: idField.optional(),
});

/** Unknown keys are dropped here, unlike in methods: other products' clients add descriptive ones. */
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
  /** Changes when the machine restarts, which shows where two machines use one key. */
  boot: z.string().max(32).optional(),
});
export type ConnectParams = z.output<typeof connectParams>;
