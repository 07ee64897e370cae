// Plans and changes one cell of the access grid: one device's level (None, Use or Read) for one collection.
import type { CellChange } from '../../presentation/access';
import { LIMITS } from '../../protocol/limits';
import { sameWords, wordsDiffer } from '../../protocol/pairing/check-words';
import { asSeen, type Chosen, type Level, levelIn } from '../../protocol/records/access';
import { halfOf } from '../../protocol/records/halves';
import type { Progress } from '../../vault/owner/change';
import { isHalf } from '../../vault/protection';
import { liveVersions, readableBy, requireCollection, type VaultState } from '../../vault/state';
import { sharedNames } from '../../vault/variables';
import type { Operator } from '../control/operator';
import { standings } from './standings';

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

function chosenFor({ collection, level }: Cell): Chosen {
  return { collections: [], [{ None: 'none', Use: 'use', Read: 'collections' }[level]]: [collection] };
}

/**
 * Gathers what the user should know before changing a cell, such as how many secrets it covers and how many
 * the device has fetched. It changes nothing.
 */
export async function previewCell(
  operator: Operator,
  { deviceId, collection, level }: Cell,
): Promise<CellChange> {
  const [vault, device] = await Promise.all([
    operator.vault(),
    operator.call('devices.find', { id: deviceId }),
  ]);
  const [state, protection] = [await vault.reader.sync(), await vault.protection()];
  const covered = protection.joined.includes(collection) ? [collection, halfOf(collection)] : [collection];
  // A key that is protected where it lies leaves before anybody reads that collection, unless that is a half.
  const isPlain = (name: string) => isHalf(state, collection) || !protection.has({ collection, name });
  const names = liveVersions(requireCollection(state, collection))
    .map(({ name }) => name)
    .filter(isPlain);
  const recipient = knownRecipient(state, device);
  const held = {
    collections: recipient ? readableBy(state, recipient.recipient) : [],
    use: device.vault?.use ?? [],
  };
  const from = levelIn(asSeen(held, protection.joined), collection);
  const knowsFetches =
    from === 'Read' && names.length <= LIMITS.pageRows && operator.control.supports('reads');
  const { fetches } = knowsFetches ? await operator.call('vault.fetchedBy', { collection, names }) : {};
  const shared = [...sharedNames(state, [...held.collections, ...held.use, ...covered])].filter(([, where]) =>
    where.some((name) => covered.includes(name)),
  );
  return {
    deviceId,
    collection,
    from,
    to: level,
    secrets: names.length,
    keys: (await standings(operator)).filter((key) => covered.includes(key.collection)),
    revealed: protection.revealedBy(state),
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
export async function setCell(
  operator: Operator,
  cell: Cell & { checkWords?: string },
  onProgress?: Progress,
): Promise<void> {
  const device = await operator.call('devices.find', { id: cell.deviceId });
  await (await operator.vault()).setAccess(device, chosenFor(cell), onProgress, (state) => {
    const isFirst = cell.level === 'Read' && !knownRecipient(state, device);
    if (isFirst && !sameWords(cell.checkWords ?? '', operator.wordsFor(device))) throw wordsDiffer();
  });
}
