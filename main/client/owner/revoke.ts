// Taking access back, from the tray or the CLI. Where the gateway holds no owner's key, this machine re-keys.

import { hasCode } from '../../protocol/errors';
import { shortId } from '../../protocol/text/text';
import { LOCAL } from '../../storage/keys/identity';
import type { Progress } from '../../vault/owner/change';
import type { Operator } from '../control/operator';
import { type Added, heldToLog, sparingTheLast } from './additions';

/**
 * The most rounds of revoking additions. Several may be needed, because each round's devices may have
 * admitted more before they were cut off.
 */
const ROUNDS = 5;

export interface Additions {
  id: string;
  displayName: string;
  revoked: boolean;
  added: Added[];
  /** False if the gateway is too old to record who admitted a device or signed a browser in. */
  complete: boolean;
}

/**
 * Lists what a device or a recovery key added that still has access. For a gateway without `devices.added`,
 * `typed` must be a whole id.
 */
export async function additionsOf(operator: Operator, typed: string): Promise<Additions> {
  const { control, connection, dialled } = operator;
  const complete = control.offers('devices.added');
  const maker = complete
    ? await operator.call('devices.added', { id: typed })
    : { id: typed, displayName: shortId(typed), revoked: true, added: [] };
  const recipients = await operator.call('vault.recipients', {}).then(
    (reply) => reply.recipients,
    (error) => (hasCode(error, 'MODE_DISABLED') ? [] : Promise.reject(error)),
  );
  const checks = recipients.length > 0 && (connection.endpoint === LOCAL ? !complete : dialled.identity);
  const vault = checks ? await operator.vault().catch(() => undefined) : undefined;
  const added = vault
    ? heldToLog(maker.added, await vault.reader.sync(), maker.id, dialled.identity?.deviceId)
    : maker.added;
  const names = new Map(recipients.map((row) => [row.device_id, row.displayName]));
  const named = added.map((one) => ({ ...one, displayName: names.get(one.id) ?? one.displayName }));
  return { ...maker, added: sparingTheLast(named, recipients), complete };
}

/**
 * Revokes every addition that is not marked `kept`. Returns those that were revoked, and those that are left.
 */
export async function revokeAdditions(operator: Operator, first: Additions, onProgress?: Progress) {
  const revoked: Added[] = [];
  let { added } = first;
  let rekeyDue: boolean | undefined;
  for (let round = 0; round < ROUNDS; round++) {
    const going = added.filter(({ id, kept }) => !kept && !revoked.some((done) => done.id === id));
    if (going.length === 0) break;
    const ids = going.map(({ id }) => id);
    const told = await cutOff(operator, going);
    rekeyDue = await operator.rekeyWithout(ids, told, onProgress);
    revoked.push(...going);
    ({ added } = await additionsOf(operator, first.id));
  }
  return { revoked, left: added.filter(({ id }) => !revoked.some((done) => done.id === id)), rekeyDue };
}

/** Returns whether the gateway says that a re-key is due. */
async function cutOff(operator: Operator, going: Added[]): Promise<boolean> {
  if (operator.control.offers('devices.revoke'))
    return (await operator.call('devices.revoke', { ids: going.map(({ id }) => id) })).rekeyDue;
  let rekeyDue = false;
  for (const { id, kind } of going) {
    if (kind === 'recovery') await (await operator.vault()).revoke(id);
    else rekeyDue = (await operator.call('device.pair.remove', { deviceId: id })).rekeyDue === true;
  }
  return rekeyDue;
}
