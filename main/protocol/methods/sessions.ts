import * as z from 'zod';
import { idField, labelField } from '../fields';
import { ENDINGS, needsFields, ownerSignature, workFields } from '../records/sessions';
import { emptyReply, reply } from '../wire/replies';
import { contract, noParams, type Policy } from './contract';

const WRITER: Pick<Policy, 'access' | 'mode'> = { access: ['operator.write'], mode: 'full' };

const bySession = () => ({ sessionId: idField });
const namedDevice = () => ({ deviceId: idField, displayName: labelField });

function sessionFields() {
  return {
    sessionId: idField,
    ...namedDevice(),
    harness: labelField,
    /** The start of the prompt. */
    title: labelField,
    startedBy: z.string(),
    startedAtMs: z.number(),
    endedAtMs: z.number().optional(),
    state: z.enum(['running', ...ENDINGS]),
    code: z.number().nullable(),
    message: z.string().optional(),
    keepRunning: z.boolean().optional(),
    /** It keeps running, and its machine is not connected now. */
    away: z.boolean().optional(),
  };
}

export const sessionContracts = {
  'sessions.plan': contract(
    WRITER,
    () => needsFields,
    () =>
      reply({
        eligible: z.array(reply({ ...namedDevice(), score: z.number() })),
        unfit: z.array(reply({ ...namedDevice(), reason: z.string() })),
      }),
  ),

  /** Chooses the device for a session, and returns what a remote owner needs to sign the start order. */
  'sessions.choose': contract(
    WRITER,
    () => needsFields,
    () => reply({ ...namedDevice(), linkNonce: z.string().max(256) }),
  ),

  'sessions.start': contract(
    WRITER,
    () => ({
      ...needsFields,
      ...workFields,
      sessionId: z.uuid().optional(),
      signed: ownerSignature.optional(),
      /** Start it without streaming it. */
      detach: z.boolean().default(false),
      /** The caller sends `sessions.ack` for each chunk that it has used. */
      acks: z.boolean().default(false),
    }),
    () => reply(sessionFields()),
  ),

  'sessions.ack': contract(WRITER, bySession, emptyReply),

  'sessions.list': contract(WRITER, noParams, () => reply({ sessions: z.array(reply(sessionFields())) })),

  /** `tail` is the last of the output, both streams together. */
  'sessions.get': contract(WRITER, bySession, () =>
    reply({ ...sessionFields(), tail: z.string(), prompt: z.string().optional() }),
  ),

  /**
   * Reads output from the position `from`. Call again from `next`: at once if it has advanced, otherwise
   * after `sessions.changed`.
   */
  'sessions.output': contract(
    WRITER,
    () => ({ ...bySession(), from: z.number().int().min(0).default(0) }),
    () =>
      reply({
        session: reply(sessionFields()),
        chunks: z.array(
          reply({
            stream: z.enum(['stdout', 'stderr']),
            data: z.string(),
            /** Output before this chunk has been dropped. */
            afterGap: z.boolean().optional(),
          }),
        ),
        next: z.number().int().min(0),
        /** The session is over, and this is the last of its output. */
        ended: z.boolean(),
      }),
  ),

  'sessions.cancel': contract(WRITER, bySession, () => reply(bySession())),
};
