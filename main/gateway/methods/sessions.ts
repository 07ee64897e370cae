import type { Session } from '../../fleet/session-history';
import { LIMITS } from '../../protocol/limits';
import type { sessionContracts } from '../../protocol/methods/sessions';
import type { Handlers } from '../method';
import { acknowledge } from '../socket-reader';

function withoutTail({ tail: _tail, ...session }: Session) {
  return session;
}

export const sessionMethods: Handlers<typeof sessionContracts> = {
  'sessions.plan': (needs, { hub }) => {
    const { eligible, unfit } = hub.sessions.plan(needs);
    return { eligible: eligible.slice(0, LIMITS.pageRows), unfit: unfit.slice(0, LIMITS.pageRows) };
  },

  'sessions.choose': (needs, { hub }) => {
    const { deviceId, displayName, linkNonce } = hub.sessions.choose(needs);
    return { deviceId, displayName, linkNonce };
  },

  'sessions.start': async ({ detach, acks, ...work }, { hub, caller, reader }) =>
    withoutTail(await hub.sessions.start(caller, work, detach ? undefined : reader?.({ acks }))),

  'sessions.ack': ({ sessionId }, { peer }) => {
    if (peer) acknowledge(peer, sessionId);
    return {};
  },

  'sessions.list': (_, { hub }) => ({
    sessions: hub.sessions.history.list().map(withoutTail),
  }),

  'sessions.get': ({ sessionId }, { hub }) => hub.sessions.history.find(sessionId),

  'sessions.cancel': async (params, { hub, caller }) => {
    const { sessionId } = await hub.sessions.cancel(caller, params.sessionId);
    return { sessionId };
  },
};
