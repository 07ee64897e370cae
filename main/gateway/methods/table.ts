import type * as z from 'zod';
import { browserMethods } from './browsers';
import { deviceMethods } from './devices';
import { gatewayMethods } from './gateway';
import { inviteMethods } from './invites';
import { nodeMethods } from './nodes';
import { sessionMethods } from './sessions';
import { vaultMethods } from './vault';

/** Every method, declared once. The tray, the CLI, the pages and HTTP all reach them through this table. */
export const METHODS = {
  ...gatewayMethods,
  ...deviceMethods,
  ...nodeMethods,
  ...inviteMethods,
  ...browserMethods,
  ...vaultMethods,
  ...sessionMethods,
};

export type MethodName = keyof typeof METHODS;
export type ParamsOf<Name extends MethodName> = z.input<(typeof METHODS)[Name]['params']>;
export type ResultOf<Name extends MethodName> = Awaited<ReturnType<(typeof METHODS)[Name]['run']>>;

export interface Api {
  call<Name extends MethodName>(name: Name, params: ParamsOf<Name>): Promise<ResultOf<Name>>;
}
