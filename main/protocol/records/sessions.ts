import * as z from 'zod';
import { idField, keyField, labelField, signatureField, slugField } from '../fields';
import { DAY, LIMITS, TIMES } from '../limits';
import { label } from '../text/text';

const tags = z.array(labelField).max(LIMITS.surfaceItems);
const amount = z.number().min(0).max(1e12);

export const heartbeatSchema = z.lazy(() =>
  z
    .object({
      capabilities: tags,
      installedHarnesses: tags,
      /** Absent from a client that does not report it, which is then offered any harness it has installed. */
      allowedHarnesses: tags.optional(),
      /**
       * The harnesses to which the machine's user gives any secret. Absent if the agent does not report it.
       */
      harnessesWithSecrets: tags.optional(),
      linkNonce: idField.optional(),
      /** Made when the agent starts, so that two agents with one key can be told apart. */
      instance: idField.optional(),
      /** The ids of the sessions that the agent keeps across reconnects. Absent if it cannot keep any. */
      kept: z
        .array(idField)
        .max(2 * LIMITS.sessionsPerDevice)
        .optional(),
      ramFreeMb: amount,
      loadAvg: z.tuple([amount, amount, amount]),
      cpus: z.number().min(1).max(1e5).optional(),
      diskFreeGb: amount,
      uptimeSec: amount,
      agentVersion: labelField.optional(),
      optimalosAgentVersion: labelField.optional(),
    })
    .transform(({ optimalosAgentVersion, agentVersion, ...rest }) => ({
      ...rest,
      agentVersion: agentVersion ?? optimalosAgentVersion,
    })),
);
export type Heartbeat = z.output<typeof heartbeatSchema>;

export const needsFields = {
  harness: slugField,
  requires: tags.default([]),
  deviceId: idField.optional(),
  /** The session outlives a lost link, up to its time-out. */
  keepRunning: z.boolean().optional(),
};
export type Needs = z.output<z.ZodObject<typeof needsFields>>;

export const workFields = {
  prompt: z
    .string()
    .refine(
      (text) => new TextEncoder().encode(text).length <= LIMITS.promptBytes,
      `is over ${LIMITS.promptBytes} bytes`,
    ),
  timeoutMs: z
    .number()
    .int()
    .min(1)
    .max(7 * DAY)
    .default(TIMES.session),
};

export const ownerSignature = z.strictObject({ key: keyField, signature: signatureField });

/** The payload of `session.start` on the device link. */
export const startSchema = z.lazy(() =>
  z.object({
    harness: slugField,
    ...workFields,
    keepRunning: needsFields.keepRunning,
    signed: ownerSignature.optional(),
  }),
);
export type Start = z.output<typeof startSchema>;

export const outputSchema = z.lazy(() =>
  z.object({
    data: z.string(),
    at: z
      .number()
      .int()
      .min(0)
      .max(2 ** 50)
      .optional(),
  }),
);
export type Stream = 'stdout' | 'stderr';

/** A piece of a session's output, and its position there. */
export interface Chunk {
  at: number;
  stream: Stream;
  data: string;
}

/** The bytes counted for each chunk on top of its text, so that the limits also bound many tiny chunks. */
const CHUNK_COST = 64;

export function endOf({ at, data }: Pick<Chunk, 'at' | 'data'>): number {
  return at + new TextEncoder().encode(data).length + CHUNK_COST;
}

export const ENDINGS = ['exited', 'cancelled', 'timed-out', 'interrupted', 'revoked', 'refused'] as const;

export const exitSchema = z.lazy(() =>
  z.object({
    code: z.number().int().nullable().default(null),
    signal: labelField.nullish(),
    reason: z.enum(ENDINGS).default('exited'),
    message: z
      .string()
      .transform((text) => label(text, 400))
      .optional(),
  }),
);
export type Exit = z.output<typeof exitSchema>;

export function describeSession({
  state,
  code,
  away,
}: {
  state: 'running' | Exit['reason'];
  code: number | null;
  away?: boolean;
}): string {
  if (state === 'exited') return code === 0 ? 'Finished' : `Failed with code ${code}`;
  return {
    running: away ? 'Running, out of reach' : 'Running',
    cancelled: 'Cancelled',
    'timed-out': 'Timed out',
    interrupted: 'Interrupted',
    revoked: 'Ended, as access was cut off',
    refused: 'Refused',
  }[state];
}
