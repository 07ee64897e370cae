import * as z from 'zod';
import { idField, keyField, slugField } from '../fields';
import { whereaboutsSchema } from '../pairing/gateway-addresses';

export const requestFrame = z.object({
  type: z.literal('req'),
  id: idField,
  method: z.string().max(128),
  params: z.unknown().optional(),
});

export const wireError = z.object({
  code: z.string(),
  message: z.string(),
  details: z.record(z.string(), z.unknown()).optional(),
});

export const gatewayFrame = z.discriminatedUnion('type', [
  z.object({
    type: z.literal('res'),
    id: z.string(),
    ok: z.boolean(),
    payload: z.unknown().optional(),
    error: wireError.optional(),
  }),
  z.object({ type: z.literal('event'), event: z.string(), payload: z.unknown().optional() }),
]);

export const challengeSchema = z.object({
  nonce: idField,
  ts: z.number(),
  capabilities: z.array(z.string()).default([]),
});
export type Challenge = z.output<typeof challengeSchema>;

/** The parts of `hello-ok` that a client relies on. */
export const helloSchema = z.object({
  features: z.object({ methods: z.array(z.string()) }).optional(),
  server: z.object({ version: z.string() }).optional(),
  auth: z.object({ deviceToken: z.string().optional(), scopes: z.array(z.string()).optional() }).optional(),
  policy: z.object({ tickIntervalMs: z.number().min(1000).max(3_600_000) }).optional(),
  clawdia: z
    .object({
      ownerKey: keyField.optional(),
      mode: z.enum(['full', 'pairing']),
      features: z.array(z.string()).optional(),
      /** The collections that this device may use and not read. */
      use: z.array(slugField).optional(),
      whereabouts: whereaboutsSchema.optional(),
    })
    .optional(),
});
export type Hello = z.output<typeof helloSchema>;
