import { passkeyRequired } from '../membership/passkeys';
import { ClawdiaError } from '../protocol/errors';
import { parseAs } from '../protocol/json';
import { LIMITS } from '../protocol/limits';
import { label } from '../protocol/text';
import { isDestructive } from '../protocol/views';
import { authorise } from './authorise';
import type { Hub } from './gateway';
import type { Context, Method } from './method';
import { actionOf, browserOf } from './methods/browsers';
import { METHODS } from './methods/table';
import type { Peer } from './peer';
import { socketReader } from './socket-reader';

const TABLE = new Map<string, Method>(Object.entries(METHODS));
const ALL_NAMES = [...TABLE.keys()];
const PAIRING_NAMES = ALL_NAMES.filter((name) => !/^(vault|sessions)\./.test(name));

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
export async function dispatch(name: string, raw: unknown, context: Context): Promise<unknown> {
  const { hub, caller, arrival } = context;
  const method = TABLE.get(name);
  if (!method)
    throw new ClawdiaError(
      'INVALID_REQUEST',
      `unknown method: ${label(name)}`,
      '`hello-ok` lists the methods.',
    );
  authorise(caller, method.access);
  if (hub.mode !== 'full' && !PAIRING_NAMES.includes(name)) throw modeDisabled();
  if (caller.kind !== 'browser')
    return method.run(parseAs(method.params, raw ?? {}, `${name} params`), context);

  const { assertion, ...given } = (raw ?? {}) as { assertion?: unknown };
  const params = parseAs(method.params, given, `${name} params`);
  if (isDestructive(name) || method.needsPasskey?.(params, hub)) {
    if (!assertion) throw passkeyRequired('From a browser, this needs a passkey.');
    await hub.passkeys.assert(browserOf(context), arrival.origin, actionOf(name, given), assertion);
  }
  return method.run(params, context);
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
    const mayEndItself = Number(isDestructive(name));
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
