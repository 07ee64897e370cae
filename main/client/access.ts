// Plans and changes one cell of the access grid: one device's level (None, Use or Read) for one collection.
import type { AccessPlan, Level } from '../presentation/access';
import { sameWords, wordsDiffer } from '../protocol/check-words';
import { ClawdiaError } from '../protocol/errors';
import { LIMITS } from '../protocol/limits';
import type { Progress } from '../vault/owner/change';
import { liveVersions, readableBy, requireCollection, type VaultState } from '../vault/state';
import { sharedNames } from '../vault/variables';
import { checkKeys } from './checked-replies';
import type { Operator } from './operator';
import { requireBroker } from './vault-use';

export interface Cell {
  deviceId: string;
  collection: string;
  level: Level;
}

/**
 * The device's entry in the signed log, provided that the age key reported by the gateway is one that an
 * owner has already granted to this device.
 */
function knownRecipient(
  state: VaultState,
  { deviceId, ageRecipient }: { deviceId: string; ageRecipient?: string },
) {
  const recipient = state.recipients.get(ageRecipient ?? '');
  return recipient?.deviceId === deviceId ? recipient : undefined;
}

/**
 * Gathers what the user should know before changing a cell, such as how many secrets it covers and how many
 * the device has fetched. It changes nothing.
 */
export async function planAccess(
  operator: Operator,
  { deviceId, collection, level }: Cell,
): Promise<AccessPlan> {
  const [vault, device] = await Promise.all([
    operator.vault(),
    operator.call('devices.find', { id: deviceId }),
  ]);
  const state = await vault.reader.sync();
  const names = liveVersions(requireCollection(state, collection)).map(({ name }) => name);
  const recipient = knownRecipient(state, device);
  const reads = recipient ? readableBy(state, recipient.recipient) : [];
  const uses = device.vault?.use ?? [];
  const from = reads.includes(collection) ? 'Read' : uses.includes(collection) ? 'Use' : 'None';
  const knowsFetches =
    from === 'Read' && names.length <= LIMITS.pageRows && operator.control.offers('vault.fetchedBy');
  const { fetches } = knowsFetches ? await operator.call('vault.fetchedBy', { collection, names }) : {};
  const shared = [...sharedNames(state, [...reads, ...uses, collection])].filter(([, where]) =>
    where.includes(collection),
  );
  return {
    collection,
    from,
    to: level,
    secrets: names.length,
    bound: (await vault.bindings()).filter((one) => one.collection === collection).length,
    fetched: fetches?.filter((one) => one.deviceId === deviceId).length,
    offlineMs: new Map(await vault.offlineTimes()).get(collection) ?? 0,
    sharedNames: from === 'None' ? shared.map(([name]) => name) : [],
    checkWords: level === 'Read' && !recipient ? operator.wordsFor(device) : undefined,
  };
}

/**
 * Sets the cell to exactly `level`, in one commit. Granting Read to a key that is not in the log yet requires
 * the `checkWords` that the user compared.
 */
export async function setAccess(
  operator: Operator,
  { deviceId, collection, level, checkWords = '' }: Cell & { checkWords?: string },
  onProgress?: Progress,
): Promise<void> {
  const device = await operator.call('devices.find', { id: deviceId });
  const { ageRecipient: key, kind } = device;
  if (level === 'Use') requireBroker(operator);
  if (!key || (level === 'Use' && kind === 'browser'))
    throw new ClawdiaError(
      'CONFLICT',
      'That device has no key for this.',
      'Only a machine that runs Clawdia can be given it.',
    );
  checkKeys(device);
  await (await operator.vault()).commit(async (change, state) => {
    const recipient = knownRecipient(state, device);
    if (recipient?.signingKey)
      throw new ClawdiaError(
        'CONFLICT',
        'That machine is an owner, and reads everything.',
        'Take the vault from it first.',
      );
    if (level === 'Read') {
      if (!recipient && !sameWords(checkWords, operator.wordsFor(device))) throw wordsDiffer();
      change.grant({ recipient: key, kind: kind === 'browser' ? 'browser' : 'device', deviceId }, [
        collection,
      ]);
    } else if (recipient)
      await change.narrow(
        key,
        readableBy(state, key).filter((name) => name !== collection),
        onProgress,
      );
    await change.grantUse(deviceId, level === 'Use' ? [collection] : [], (name) => name === collection);
  });
}
