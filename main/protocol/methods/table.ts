import type * as z from 'zod';
import { parseReply } from '../wire/replies';
import { brokerContracts } from './broker';
import { browserContracts } from './browsers';
import type { Contract } from './contract';
import { deviceContracts } from './devices';
import { gatewayContracts } from './gateway';
import { inviteContracts } from './invites';
import { nodeContracts } from './nodes';
import { sessionContracts } from './sessions';
import { vaultContracts } from './vault';

/** Every method's contract. The gateway checks calls against it, and every client checks replies. */
export const CONTRACTS = {
  ...gatewayContracts,
  ...deviceContracts,
  ...nodeContracts,
  ...inviteContracts,
  ...browserContracts,
  ...vaultContracts,
  ...brokerContracts,
  ...sessionContracts,
};

export type MethodName = keyof typeof CONTRACTS;
export type ParamsOf<Name extends MethodName> = z.input<(typeof CONTRACTS)[Name]['params']>;
export type ResultOf<Name extends MethodName> = z.output<(typeof CONTRACTS)[Name]['result']>;

export interface Api {
  call<Name extends MethodName>(name: Name, params: ParamsOf<Name>): Promise<ResultOf<Name>>;
}

/** Looks up a contract by an untrusted method name, ignoring inherited properties. */
export function contractOf(name: string): Contract | undefined {
  return Object.hasOwn(CONTRACTS, name) ? CONTRACTS[name as MethodName] : undefined;
}

export function parseResult<Name extends MethodName>(name: Name, result: unknown): ResultOf<Name> {
  return parseReply(CONTRACTS[name].result, result, `reply to ${name}`) as ResultOf<Name>;
}
