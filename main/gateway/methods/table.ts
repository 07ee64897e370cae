import type { CONTRACTS } from '../../protocol/methods/table';
import type { Handlers } from '../calls/method';
import type { Hub } from '../hub';
import { brokerMethods } from './broker';
import { browserMethods } from './browsers';
import { deviceMethods } from './devices';
import { gatewayMethods } from './gateway';
import { inviteMethods } from './invites';
import { nodeMethods } from './nodes';
import { sessionMethods } from './sessions';
import { vaultMethods } from './vault';

/** A handler for every contract. The tray, the CLI, the pages and HTTP all reach them through this table. */
export const METHODS: Handlers<typeof CONTRACTS, Hub> = {
  ...gatewayMethods,
  ...deviceMethods,
  ...nodeMethods,
  ...inviteMethods,
  ...browserMethods,
  ...vaultMethods,
  ...brokerMethods,
  ...sessionMethods,
};
