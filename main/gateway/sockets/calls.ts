import { LIMITS } from '../../protocol/limits';
import { contractOf } from '../../protocol/methods/table';
import { asFailure } from '../call';
import type { Hub } from '../hub';
import type { Peer } from './peer';
import { socketReader } from './session-reader';

type Parts = Pick<Hub, 'dispatch' | 'log'>;

/** Runs a socket's calls. Past the limit of calls under way, the socket is not read until one ends. */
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
