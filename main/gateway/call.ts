import type { Reader } from '../fleet/sessions';
import type { Log } from '../platform/log';
import { ClawdiaError } from '../protocol/errors';
import { label } from '../protocol/text';
import type { Caller } from './caller';
import type { RequestSource } from './request-source';
import type { Peer } from './sockets/peer';

/** A call as it arrives. */
export interface Call {
  caller: Caller;
  source: RequestSource;
  /** The socket, unless the call came over HTTP. */
  peer?: Peer;
  /** Takes the output of a session that the call starts. */
  reader?(options: { acks: boolean }): Reader;
}

/** Checks a call against its method's contract, and runs it. */
export type Dispatch = (name: string, params: unknown, call: Call) => Promise<unknown>;

/** Turns whatever a call threw into an error for the caller, and logs it if the fault is the gateway's own. */
export function asFailure({ log }: { log: Log }, error: unknown, what: string): ClawdiaError {
  const failure = ClawdiaError.from(error);
  if (failure.code === 'INTERNAL' || failure.code === 'STORAGE_FAILED')
    log.error({ err: error }, `${label(what)} failed`);
  return failure;
}
