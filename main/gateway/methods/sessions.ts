import * as z from 'zod';
import type { Session } from '../../fleet/session-history';
import { idField } from '../../protocol/fields';
import { LIMITS } from '../../protocol/limits';
import { needsFields, ownerSignature, workFields } from '../../protocol/sessions';
import { method } from '../method';
import { acknowledge } from '../socket-reader';

function withoutTail({ tail: _tail, ...session }: Session) {
  return session;
}

export const sessionMethods = {
  'sessions.plan': method('operator.write', needsFields, (needs, { hub }) => {
    const { eligible, unfit } = hub.sessions.plan(needs);
    return { eligible: eligible.slice(0, LIMITS.pageRows), unfit: unfit.slice(0, LIMITS.pageRows) };
  }),

  /** What a remote owner needs in order to sign a start. */
  'sessions.choose': method('operator.write', needsFields, (needs, { hub }) => {
    const { deviceId, displayName, linkNonce } = hub.sessions.choose(needs);
    return { deviceId, displayName, linkNonce };
  }),

  'sessions.start': method(
    'operator.write',
    {
      ...needsFields,
      ...workFields,
      sessionId: z.uuid().optional(),
      signed: ownerSignature.optional(),
      /** Start it without streaming it. */
      detach: z.boolean().default(false),
      /** The caller sends `sessions.ack` for each chunk that it has used. */
      acks: z.boolean().default(false),
    },
    async ({ detach, acks, ...work }, { hub, caller, reader }) =>
      withoutTail(await hub.sessions.start(caller, work, detach ? undefined : reader?.({ acks }))),
  ),

  'sessions.ack': method('operator.write', { sessionId: idField }, ({ sessionId }, { peer }) => {
    if (peer) acknowledge(peer, sessionId);
    return {};
  }),

  'sessions.list': method('operator.write', {}, (_, { hub }) => ({
    sessions: hub.sessions.history.list().map(withoutTail),
  })),

  'sessions.get': method('operator.write', { sessionId: idField }, ({ sessionId }, { hub }) =>
    hub.sessions.history.find(sessionId),
  ),

  'sessions.cancel': method('operator.write', { sessionId: idField }, async (params, { hub, caller }) => {
    const { sessionId } = await hub.sessions.cancel(caller, params.sessionId);
    return { sessionId };
  }),
};
