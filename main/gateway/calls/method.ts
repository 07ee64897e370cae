import type * as z from 'zod';
import type { CONTRACTS, MethodName, ResultOf } from '../../protocol/methods/table';
import type { Call } from './call';

export interface Context<Parts> extends Call {
  hub: Parts;
  /** Throws if the caller is a browser, and has not confirmed this very call with its passkey. */
  requirePasskey(): Promise<void>;
}

type Handler<Name extends MethodName, Parts> = (
  params: z.output<(typeof CONTRACTS)[Name]['params']>,
  context: Context<Parts>,
) => ResultOf<Name> | Promise<ResultOf<Name>>;

/**
 * One handler for each of these contracts. `Parts` names the parts of the gateway that the handlers use.
 * By the time a handler runs, `dispatch` has checked the caller's rights and parsed the parameters.
 */
export type Handlers<Contracts, Parts> = { [Name in keyof Contracts & MethodName]: Handler<Name, Parts> };
