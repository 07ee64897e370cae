// Works out who reads what, and what is exposed, from the verified log. The gateway supplies only names and
// times.
import type { Api, ResultOf } from '../protocol/methods/table';
import {
  comingDepartures,
  describeLeaks,
  EXPOSURE_DOCUMENT,
  type FormerReader,
  summarisedLeaks,
} from '../vault/exposure';
import { Ledger } from '../vault/owner/ledger';
import { LEDGER_DOCUMENT } from '../vault/owner/ledger-format';
import { recipientRows } from '../vault/recipients';
import { isSetUp } from '../vault/state';
import type { VaultClient } from './vault';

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
  const [told, { cutOff, forgotten }] = await Promise.all([
    gateway.call('vault.exposed', { deviceId: only }),
    gateway.call('vault.recipients', {}),
  ]);
  const { reader, documents } = vault;
  const isOwner = await vault.isOwner();
  const leaks = await reader.withNewest(async (state) => {
    if (!isSetUp(state)) return [];
    const due = cutOff.flatMap((recipient) => state.recipients.get(recipient) ?? []);
    const unlogged = [...comingDepartures(state, due), ...forgotten];
    if (!isOwner) return summarisedLeaks(state, await documents?.(state, EXPOSURE_DOCUMENT), unlogged);
    const sealed = await documents?.(state, LEDGER_DOCUMENT);
    // With no ledger every value would have to be fetched, which is needless while nobody has left.
    if (!sealed && state.departures.length + unlogged.length === 0) return [];
    return (await Ledger.open(state, sealed, reader.keyring)).leaks(state, unlogged);
  });
  const formerReaders = told.formerReaders ?? formerReadersIn(told.secrets);
  return { secrets: describeLeaks(leaks, formerReaders, only), formerReaders };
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
