import type { Session } from '../../fleet/session-history';
import { LIMITS } from '../../protocol/limits';
import type { sessionContracts } from '../../protocol/methods/sessions';
import type { Handlers } from '../calls/method';
import type { Hub } from '../hub';
import { acknowledge } from '../sockets/session-reader';

type Parts = Pick<Hub, 'sessions'>;

function summary(
  { sessions }: Pick<Hub, 'sessions'>,
  { tail: _tail, prompt: _prompt, received: _received, kept, ...session }: Session,
) {
  return { ...session, keepRunning: kept && true, away: sessions.isAway(session.sessionId) || undefined };
}

export const sessionMethods: Handlers<typeof sessionContracts, Parts> = {
  'sessions.plan': (needs, { hub }) => {
    const { eligible, unfit } = hub.sessions.plan(needs);
    return { eligible: eligible.slice(0, LIMITS.pageRows), unfit: unfit.slice(0, LIMITS.pageRows) };
  },

  'sessions.choose': (needs, { hub }) => {
    const { deviceId, displayName, linkNonce } = hub.sessions.choose(needs);
    return { deviceId, displayName, linkNonce };
  },

  'sessions.start': async ({ detach, acks, ...work }, { hub, caller, reader }) =>
    summary(hub, await hub.sessions.start(caller, work, detach ? undefined : reader?.({ acks }))),

  'sessions.ack': ({ sessionId }, { peer }) => {
    if (peer) acknowledge(peer, sessionId);
    return {};
  },

  'sessions.list': (_, { hub }) => ({
    sessions: hub.sessions.history.list().map((session) => summary(hub, session)),
  }),

  'sessions.get': ({ sessionId }, { hub }) => {
    const session = hub.sessions.history.find(sessionId);
    return { ...summary(hub, session), tail: session.tail, prompt: session.prompt };
  },

  'sessions.output': async ({ sessionId, from }, { hub }) => {
    const session = hub.sessions.history.find(sessionId);
    return { session: summary(hub, session), ...(await hub.sessions.history.outputOf(session, from)) };
  },

  'sessions.cancel': async (params, { hub, caller }) => {
    const { sessionId } = await hub.sessions.cancel(caller, params.sessionId);
    return { sessionId };
  },
};
