import type { Reader } from '../../fleet/sessions';
import type { Peer } from './peer';

/** For each socket and session, the resolvers of the chunks not yet acknowledged, oldest first. */
const unacknowledged = new WeakMap<Peer, Map<string, (() => void)[]>>();

function waitsOf(peer: Peer): Map<string, (() => void)[]> {
  const known = unacknowledged.get(peer);
  if (known) return known;
  const sessions = new Map<string, (() => void)[]>();
  unacknowledged.set(peer, sessions);
  peer.onEnd(() => {
    for (const taken of [...sessions.values()].flat()) taken();
  });
  return sessions;
}

/**
 * Streams a session to the socket that started it. A chunk counts as read when the kernel takes it or, with
 * `acks`, when the client acknowledges it. Acknowledgements let a client apply back-pressure without pausing
 * its socket, which would make it miss pings.
 */
export function socketReader(peer: Peer, acks: boolean, onSession?: (sessionId: string) => void): Reader {
  return {
    started({ sessionId }) {
      onSession?.(sessionId);
      if (acks) waitsOf(peer).set(sessionId, []);
    },
    output: (sessionId, stream, data) =>
      new Promise((taken, fail) => {
        const frame = peer.isOpen && peer.encode?.(`session.${stream}`, { sessionId, data }, false);
        if (!frame) return fail(new Error('The reader has gone.'));
        if (acks) waitsOf(peer).get(sessionId)?.push(taken);
        peer.send(frame, acks ? undefined : () => taken());
      }),
    exit(sessionId, exit) {
      peer.notify('session.exit', { sessionId, ...exit });
      for (const taken of waitsOf(peer).get(sessionId) ?? []) taken();
      waitsOf(peer).delete(sessionId);
    },
  };
}

export function acknowledge(peer: Peer, sessionId: string): void {
  waitsOf(peer).get(sessionId)?.shift()?.();
}
