import type { Sql } from '../../storage/sql/tables';
import { EXPOSURE_DOCUMENT } from '../document-names';
import { comingDepartures, describeLeaks, type FormerReader, fetchersOf, summarisedLeaks } from '../exposure';
import { recipientRows } from '../recipients';
import { readerName } from '../state';
import { fetchedBy, fetchesOf, lastAccess } from './access-log';
import type { Members } from './members';
import type { VaultServer } from './vault-server';

/**
 * The secrets that former readers could know, by the log and the owners' summary. `only` names one reader.
 */
export async function exposures(vault: VaultServer, devices: Members, sql: Sql, only?: string) {
  const { state, documents } = vault.store;
  const unlogged = [...comingDepartures(state, vault.cutOff()), ...vault.forgotten];
  const local =
    state.departures.length + unlogged.length + vault.store.protection.places.length > 0 && vault.local(sql);
  const byLedger =
    local &&
    (await (
      await import('./local-owner')
    )
      .leaksByLedger(local, unlogged, (places) =>
        fetchersOf(places, (collection, names) => fetchesOf(sql, collection, names)),
      )
      .catch(() => undefined));
  const leaks = byLedger || summarisedLeaks(state, documents.read(EXPOSURE_DOCUMENT), unlogged);
  const names = new Map(vault.forgotten.map(({ who, displayName }) => [who, displayName]));
  const readers = [
    ...[...state.departures, ...unlogged].map(({ who }) => who),
    ...leaks.flatMap((leak) => [...leak.readers.keys()]),
  ];
  const formerReaders: FormerReader[] = [];
  for (const deviceId of new Set(readers)) {
    if (only && deviceId !== only) continue;
    formerReaders.push({
      deviceId,
      displayName: devices.get(deviceId)?.displayName ?? names.get(deviceId) ?? 'a recovery key',
      fetched: await fetchedBy(sql, deviceId),
    });
  }
  return { secrets: describeLeaks(leaks, formerReaders, only), formerReaders };
}

export async function labelledRecipients(vault: VaultServer, devices: Members, sql: Sql) {
  const lastUse = await lastAccess(sql);
  return recipientRows(
    vault.store.state,
    (recipient) => {
      const device = devices.get(recipient.deviceId);
      return {
        displayName: device?.displayName,
        lastUsedAtMs: lastUse.get(readerName(recipient)),
        added_by: device?.makers[0],
      };
    },
    (id) => devices.get(id)?.displayName,
  );
}
