import type { IncomingMessage } from 'node:http';
import { ClawdiaError } from '../../protocol/errors';
import { CLOSE } from '../../protocol/wire/close-codes';
import { type Direction, EnvelopeReader, envelopeLine, replyLine } from '../../protocol/wire/envelope';
import { browserCaller, notSignedIn, offeredToken } from '../calls/caller';
import { readCookie } from '../calls/cookies';
import type { RequestSource } from '../calls/request-source';
import type { Hub } from '../hub';
import { answerCalls } from './calls';
import type { Peer } from './peer';

type Parts = Pick<Hub, 'clock' | 'credentials' | 'devices' | 'dispatch' | 'log' | 'peers' | 'tokens'>;

/**
 * Authenticates a web page's WebSocket upgrade, and returns the function that serves the socket. Each
 * envelope on it is a call: its type names the method, and its payload holds the parameters.
 */
export async function acceptBrowserLink(
  hub: Parts,
  request: IncomingMessage,
  source: RequestSource,
): Promise<(peer: Peer) => void> {
  const token =
    offeredToken(request) ?? (source.fromOurPage ? readCookie(hub, request, 'browser') : undefined);
  const holder = token ? await hub.credentials.check('browser', token) : 'invalid';
  if (typeof holder === 'string') throw notSignedIn();

  return (peer) => {
    const reader = new EnvelopeReader();
    const call = answerCalls(hub, peer);
    /** Maps a session id to the `corrId` of the call that started it, under which its output is sent. */
    const starts = new Map<string, string>();
    const line = (corrId: string, type: string, direction: Direction, payload: unknown) =>
      envelopeLine(corrId, type, direction, payload, hub.clock.now());
    const refuse = (error: unknown) => {
      const fault = ClawdiaError.from(error);
      peer.send(line('link', 'error', 'event', fault.toWire()));
      peer.close(CLOSE.refused, fault.code);
    };
    peer.encode = (event, payload) => {
      const { sessionId = '' } = payload as { sessionId?: string };
      const corrId = starts.get(sessionId) ?? 'event';
      if (event === 'session.exit') starts.delete(sessionId);
      return line(corrId, event, 'event', payload);
    };
    peer.onMessage((data) => {
      try {
        for (const { corrId, type, payload } of reader.read(data)) {
          const answer = (outcome: unknown) => peer.send(replyLine(corrId, type, outcome, hub.clock.now()));
          call(type === 'session.start' ? 'sessions.start' : type, payload, answer, (sessionId) =>
            starts.set(sessionId, corrId),
          );
        }
      } catch (error) {
        refuse(error);
      }
    });
    try {
      hub.peers.admit(peer, browserCaller(hub, holder));
    } catch (error) {
      refuse(error);
    }
  };
}
