import type { Reader } from '../../fleet/sessions';
import type { Log } from '../../platform/log';
import { ClawdiaError } from '../../protocol/errors';
import { label } from '../../protocol/text/text';
import type { Peer } from '../sockets/peer';
import type { Caller } from './caller';
import type { RequestSource } from './request-source';

/** The context of an incoming method call: who made it, and how it arrived. */
export interface Call {
  caller: Caller;
  source: RequestSource;
  /** The socket, unless the call came over HTTP. */
  peer?: Peer;
  /** Creates the reader that streams a session's output back to the caller, if the call starts a session. */
  reader?(options: { acks: boolean }): Reader;
}

/** Checks a call against its method's contract, and runs it. */
export type Dispatch = (name: string, params: unknown, call: Call) => Promise<unknown>;

/** Converts anything that a call threw into an error for the caller, and logs the gateway's own faults. */
export function asFailure({ log }: { log: Log }, error: unknown, what: string): ClawdiaError {
  const failure = ClawdiaError.from(error);
  if (failure.code === 'INTERNAL' || failure.code === 'STORAGE_FAILED')
    log.error({ err: error }, `${label(what)} failed`);
  return failure;
}
