import { LIMITS } from '../../protocol/limits';
import { contractOf } from '../../protocol/methods/table';
import { asFailure } from '../calls/call';
import type { Hub } from '../hub';
import type { Peer } from './peer';
import { socketReader } from './session-reader';

type Parts = Pick<Hub, 'dispatch' | 'log'>;

/**
 * Returns the function that dispatches a socket's calls. While too many are in flight, the socket is not
 * read, which puts back-pressure on the client.
 */
export function answerCalls(hub: Parts, peer: Peer) {
  let underWay = 0;
  return (
    name: string,
    params: unknown,
    answer: (outcome: unknown) => void,
    onSession?: (sessionId: string) => void,
  ): void => {
    const { caller, source } = peer;
    if (!caller) return;
    const release = ++underWay > LIMITS.callsInFlight ? peer.hold() : undefined;
    const mayEndItself = Number(contractOf(name)?.mayRevokeCaller ?? false);
    peer.selfEnding += mayEndItself;
    void hub
      .dispatch(name, params, {
        caller,
        source,
        peer,
        reader: ({ acks }) => socketReader(peer, acks, onSession),
      })
      .catch((error) => asFailure(hub, error, name))
      .then((outcome) => {
        underWay--;
        release?.();
        answer(outcome);
        peer.selfEnding -= mayEndItself;
        if (mayEndItself) peer.recheck();
      });
  };
}
