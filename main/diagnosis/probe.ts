import { notPaired } from '../client/control/handshake';
import { Operator } from '../client/control/operator';
import type { Connection } from '../client/profile/connections';
import type { Profile } from '../client/profile/profile';
import { ClawdiaError } from '../protocol/errors';
import type { GatewayStatus } from '../protocol/records/views';

export interface Probe {
  gateway?: GatewayStatus;
  now?: number;
  error?: ClawdiaError;
}

/**
 * Connects and fetches the gateway's status and time, without ever asking to join. A failure is returned as
 * `error`, not thrown.
 */
export async function probe(profile: Profile, connection: Connection): Promise<Probe> {
  try {
    if (connection.roles.length === 0 && !(await profile.secret(connection, 'shared')))
      throw notPaired(connection, 'node');
    const operator = await Operator.asMember(profile, connection);
    const role = await Operator.roleOfMember(profile, operator.connection);
    try {
      const now =
        operator.connection.product === 'clawdia' ? (await operator.call('health', {})).ts : undefined;
      return { now, gateway: role === 'operator' ? await operator.call('gateway.status', {}) : undefined };
    } finally {
      operator.close();
    }
  } catch (error) {
    return { error: ClawdiaError.from(error) };
  }
}
