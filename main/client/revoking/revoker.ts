// What a machine's own keys add to a revoke. Where the gateway holds no owner's key, or is not trusted to use it,
// this machine checks the gateway's lists against the signed log, and re-keys.
import { existsSync } from 'node:fs';
import type { Progress } from '../../vault/owner/change';
import type { Operator } from '../control/operator';
import type { Revoker } from './revoke';

const lapse = () => import('./lapse');

export function revokerOf(operator: Operator, onProgress?: Progress): Revoker {
  const { control, connection, dialled } = operator;
  const knowsAdditions = control.supports('additions');
  return {
    call: (name, params) => operator.call(name, params),
    selfId: dialled.identity?.deviceId,
    records: connection.product !== 'clawdia' ? 'none' : knowsAdditions ? 'all' : 'log',
    keys: {
      async log() {
        const checks = operator.isRemote ? dialled.identity : !knowsAdditions;
        return (checks ? await operator.vault().catch(() => undefined) : undefined)?.reader.sync();
      },
      lapsing: async (ids) => (await lapse()).lapsingWith(operator, ids),
      signAgain: async (lapsing) => (await lapse()).keepLapsing(operator, lapsing),
      takeVault: async (recipient, collection) =>
        (await operator.vault()).revoke(recipient, collection, onProgress),
      rekeyWithout: (ids, gatewaySaysDue) => rekeyWithout(operator, ids, gatewaySaysDue, onProgress),
    },
  };
}

/** Re-keys if this machine is an owner of a remote vault. Returns whether a re-key is still due. */
export async function rekeyWithout(
  operator: Operator,
  ids: string[],
  gatewaySaysDue: boolean,
  onProgress?: Progress,
): Promise<boolean> {
  const vault = await operator.remoteOwner();
  if (!vault) return gatewaySaysDue || (await vaultIsWithheld(operator));
  await vault.rekey(ids, onProgress);
  return (await operator.control.call('vault.recipients', {})).cutOff.length > 0;
}

/** True where this machine has seen a vault that the gateway now says it does not serve. */
async function vaultIsWithheld({ hasOwnKeys, profile, connection, control }: Operator): Promise<boolean> {
  if (!hasOwnKeys || !existsSync(profile.headPath(connection))) return false;
  return control.call('vault.log', { after: Number.MAX_SAFE_INTEGER }).then(
    () => false,
    () => true,
  );
}
