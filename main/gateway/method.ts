import type * as z from 'zod';
import type { Reader } from '../fleet/sessions';
import type { CONTRACTS, MethodName, ResultOf } from '../protocol/methods/table';
import type { Arrival } from './arrival';
import type { Caller } from './caller';
import type { Hub } from './gateway';
import type { Peer } from './peer';

/** A call as it arrives. */
export interface Call {
  hub: Hub;
  caller: Caller;
  arrival: Arrival;
  /** The socket, unless the call came over HTTP. */
  peer?: Peer;
  /** Takes the output of a session that the call starts. */
  reader?(options: { acks: boolean }): Reader;
}

export interface Context extends Call {
  /** Throws if the caller is a browser, and has not confirmed this very call with its passkey. */
  requirePasskey(): Promise<void>;
}

type Handler<Name extends MethodName> = (
  params: z.output<(typeof CONTRACTS)[Name]['params']>,
  context: Context,
) => ResultOf<Name> | Promise<ResultOf<Name>>;

/** What the gateway does for each of these contracts. Access and parameters are checked before it runs. */
export type Handlers<Contracts> = { [Name in keyof Contracts & MethodName]: Handler<Name> };
