// Works out who reads what, and what is exposed, from the verified log. The gateway supplies only names and
// times.

import { hasCode } from '../../protocol/errors';
import type { Api, ResultOf } from '../../protocol/methods/table';
import { shortId } from '../../protocol/text/text';
import { EXPOSURE_DOCUMENT, LEDGER_DOCUMENT } from '../../vault/document-names';
import { comingDepartures, describeLeaks, type FormerReader, summarisedLeaks } from '../../vault/exposure';
import { Ledger } from '../../vault/owner/ledger';
import { Sight } from '../../vault/owner/protection/sight';
import { recipientRows } from '../../vault/recipients';
import { isSetUp } from '../../vault/state';
import { fetchersAt } from './fetchers';
import type { VaultClient } from './secrets';

export async function verifiedRecipients(
  gateway: Api,
  vault: VaultClient,
): Promise<ResultOf<'vault.recipients'>> {
  const told = await gateway.call('vault.recipients', {});
  const labels = new Map(told.recipients.map((row) => [row.pubkey, row]));
  const names = new Map(
    told.recipients.flatMap((row) => [
      [row.added_by, row.addedByName],
      [row.device_id, row.displayName],
    ]),
  );
  const recipients = recipientRows(
    await vault.reader.sync(),
    ({ recipient }) => labels.get(recipient) ?? {},
    (id) => names.get(id),
  );
  return { ...told, recipients };
}

export async function verifiedExposures(
  gateway: Api,
  vault: VaultClient,
  only?: string,
): Promise<ResultOf<'vault.exposed'>> {
  const [told, { cutOff, forgotten, recipients }] = await Promise.all([
    gateway.call('vault.exposed', { deviceId: only }),
    gateway.call('vault.recipients', {}),
  ]);
  let fetched = new Map<string, Set<string>>();
  const fetchesOf = async (places: string[]) => {
    fetched = await fetchersAt(gateway)(places).catch((error) =>
      hasCode(error, 'MISSING_SCOPE') ? new Map() : Promise.reject(error),
    );
    return fetched;
  };
  const isOwner = await vault.isOwner();
  const leaks = await vault.look(async (change) => {
    const { base: state, edits } = change;
    if (!isSetUp(state)) return [];
    const due = cutOff.flatMap((recipient) => state.recipients.get(recipient) ?? []);
    const unlogged = [...comingDepartures(state, due), ...forgotten];
    if (!isOwner) return summarisedLeaks(state, await edits.stored(EXPOSURE_DOCUMENT), unlogged);
    // With no ledger every value would have to be fetched, which is needless while nobody has left.
    if (!(await edits.stored(LEDGER_DOCUMENT)) && state.departures.length + unlogged.length === 0) return [];
    const sight = await Sight.of(change, unlogged);
    return sight
      ? sight.leaks(fetchesOf)
      : (await Ledger.open(state, undefined, change.keyring)).leaks(state, unlogged);
  });
  const formerReaders = told.formerReaders ?? formerReadersIn(told.secrets);
  // A member that fetched a key before it was protected has lost no collection, so the gateway may not list it.
  const members = [...fetched]
    .filter(([deviceId]) => !formerReaders.some((reader) => reader.deviceId === deviceId))
    .map(([deviceId, places]) => ({
      deviceId,
      displayName: recipients.find((row) => row.device_id === deviceId)?.displayName ?? shortId(deviceId),
      fetched: [...places],
    }));
  return { secrets: describeLeaks(leaks, [...formerReaders, ...members], only), formerReaders };
}

/**
 * Rebuilds the list of former readers for an older gateway, which names them only within its list of exposed
 * secrets.
 */
function formerReadersIn(secrets: ResultOf<'vault.exposed'>['secrets']): FormerReader[] {
  const readers = new Map<string, FormerReader>();
  for (const { collection, name, exposedTo } of secrets) {
    for (const { deviceId, displayName, fetched } of exposedTo) {
      const reader = readers.get(deviceId) ?? { deviceId, displayName, fetched: [] };
      if (fetched) reader.fetched.push(`${collection}/${name}`);
      readers.set(deviceId, reader);
    }
  }
  return [...readers.values()];
}
