import { hasCode } from '../protocol/errors';
import type { ResultOf } from '../protocol/methods/table';
import { findNamed } from '../protocol/text/find-named';
import { descendants, madeInLog, recipientAsAddition } from '../vault/makers';
import type { VaultServer } from '../vault/server/vault-server';
import { isOwner } from '../vault/state';
import type { Device, Devices } from './devices';

interface Parts {
  devices: Devices;
  vault: VaultServer;
}

/**
 * Finds a device or recovery key, revoked or not, by id or name. Members are searched first, since a revoked
 * device may have had the same name.
 */
function findMaker({ devices, vault }: Parts, typed: string) {
  const { recipients, revoked } = vault.store.state;
  try {
    const { deviceId: id, displayName } = devices.find(typed);
    return { id, displayName, revoked: false };
  } catch (error) {
    if (!hasCode(error, 'NOT_FOUND')) throw error;
    const keys = [...recipients.values(), ...revoked].filter(({ kind }) => kind === 'recovery');
    const others = [
      ...devices.all().map(({ deviceId: id, displayName }) => ({ id, displayName, revoked: true })),
      ...keys.map(({ recipient: id }) => ({ id, displayName: 'Recovery key', revoked: !recipients.has(id) })),
    ];
    const found = findNamed(others, typed, ({ id, displayName }) => ({ ids: [id], name: displayName }));
    if (!found) throw error;
    return found;
  }
}

/**
 * Lists everything that a device or recovery key admitted, directly or indirectly, and that still has access.
 * The asking device and the gateway's own machine are left out.
 */
export function additionsOf(parts: Parts, typed: string, askerId?: string): ResultOf<'devices.added'> {
  const { devices, vault } = parts;
  const { state } = vault.store;
  const maker = findMaker(parts, typed);
  const made = [...devices.all().map(({ deviceId: id, makers }) => ({ id, makers })), ...madeInLog(state)];
  const cutOff = vault.cutOff();
  const added = [...descendants(made, [maker.id], [askerId, vault.localDeviceId])].flatMap((id) => {
    const key = state.recipients.get(id);
    if (key) return cutOff.includes(key) ? [] : [recipientAsAddition(key)];
    const device = devices.member(id);
    if (!device) return [];
    const recipient = vault.recipientOf(device);
    const { kind, displayName, createdAtMs: addedAtMs } = device;
    return [{ id, kind, displayName, owner: recipient !== undefined && isOwner(recipient), addedAtMs }];
  });
  return { ...maker, added };
}

/** The browsers that these devices signed in, and those that such browsers signed in. */
export function browsersSignedInBy(devices: Devices, signers: Device[]): Device[] {
  const browsers = devices
    .all()
    .filter(({ kind }) => kind === 'browser')
    .map(({ deviceId, makers }) => ({ id: deviceId, makers }));
  const roots = signers.map(({ deviceId }) => deviceId);
  return [...descendants(browsers, roots)].flatMap((id) => devices.member(id) ?? []);
}
