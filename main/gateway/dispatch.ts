import { passkeyRequired } from '../membership/passkeys';
import { ClawdiaError } from '../protocol/errors';
import { parseAs } from '../protocol/json';
import { LIMITS } from '../protocol/limits';
import { CONTRACTS, contractOf, type MethodName } from '../protocol/methods/table';
import { label } from '../protocol/text';
import { authorise } from './authorise';
import type { Hub } from './gateway';
import type { Call } from './method';
import { actionOf, browserOf } from './methods/browsers';
import { METHODS } from './methods/table';
import type { Peer } from './peer';
import { socketReader } from './socket-reader';

const ALL_NAMES = Object.keys(CONTRACTS);
const PAIRING_NAMES = ALL_NAMES.filter((name) => contractOf(name)?.mode === 'any');

export function methodNames(mode: Hub['mode']): string[] {
  return mode === 'full' ? ALL_NAMES : PAIRING_NAMES;
}

export function modeDisabled(): ClawdiaError {
  return new ClawdiaError(
    'MODE_DISABLED',
    'This gateway only pairs machines: it has no vault and no sessions.',
    'Start it with --mode full.',
  );
}

/** The one way into the method table, for every kind of socket and for HTTP. */
export async function dispatch(name: string, raw: unknown, call: Call): Promise<unknown> {
  const { hub, caller, arrival } = call;
  const contract = contractOf(name);
  if (!contract)
    throw new ClawdiaError(
      'INVALID_REQUEST',
      `unknown method: ${label(name)}`,
      '`hello-ok` lists the methods.',
    );
  authorise(caller, contract.access);
  if (contract.mode === 'full' && hub.mode !== 'full') throw modeDisabled();

  const fromBrowser = caller.kind === 'browser';
  const { assertion, ...given } = (fromBrowser ? (raw ?? {}) : {}) as { assertion?: unknown };
  const params = parseAs(contract.params, fromBrowser ? given : (raw ?? {}), `${name} params`);
  const requirePasskey = async () => {
    if (!fromBrowser) return;
    if (!assertion) throw passkeyRequired('From a browser, this needs a passkey.');
    await hub.passkeys.assert(browserOf(call), arrival.origin, actionOf(name, given), assertion);
  };
  if (contract.passkey === 'always') await requirePasskey();
  return METHODS[name as MethodName](params as never, { ...call, requirePasskey });
}

export function asFailure({ log }: Hub, error: unknown, what: string): ClawdiaError {
  const failure = ClawdiaError.from(error);
  if (failure.code === 'INTERNAL' || failure.code === 'STORAGE_FAILED')
    log.error({ err: error }, `${label(what)} failed`);
  return failure;
}

/** Runs a socket's calls. Past the limit of calls under way, the socket is not read until one ends. */
export function answerCalls(hub: Hub, peer: Peer) {
  let underWay = 0;
  return (
    name: string,
    params: unknown,
    answer: (outcome: unknown) => void,
    onSession?: (sessionId: string) => void,
  ): void => {
    const { caller, arrival } = peer;
    if (!caller) return;
    const release = ++underWay > LIMITS.callsInFlight ? peer.hold() : undefined;
    const mayEndItself = Number(contractOf(name)?.mayRevokeCaller ?? false);
    peer.selfEnding += mayEndItself;
    void dispatch(name, params, {
      hub,
      caller,
      arrival,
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
