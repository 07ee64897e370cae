import { goTo } from '../data/place';
import type { Host } from '../host/host';

/** Opens the list of secrets to change, if a device that has just been revoked could read any. Returns whether it did. */
export async function showWhatToChange(host: Host, deviceId: string): Promise<boolean> {
  const { secrets = [] } = (await host.call('vault.exposed', { deviceId }).catch(() => undefined)) ?? {};
  if (secrets.length > 0) goTo('change');
  return secrets.length > 0;
}
