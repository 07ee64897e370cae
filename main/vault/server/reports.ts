import type { Sql } from '../../storage/tables';
import {
  comingDepartures,
  describeLeaks,
  EXPOSURE_DOCUMENT,
  type FormerReader,
  summarisedLeaks,
} from '../exposure';
import { recipientRows } from '../recipients';
import { readerName } from '../state';
import { fetchedBy, lastAccess } from './access-log';
import type { Members } from './members';
import type { VaultServer } from './vault-server';

/**
 * The secrets that former readers could know, by the log and the owners' summary. `only` names one reader.
 */
export async function exposures(vault: VaultServer, devices: Members, sql: Sql, only?: string) {
  const { state, documents } = vault.store;
  const unlogged = [...comingDepartures(state, vault.cutOff()), ...vault.forgotten];
  const names = new Map(vault.forgotten.map(({ who, displayName }) => [who, displayName]));
  const formerReaders: FormerReader[] = [];
  for (const deviceId of new Set([...state.departures, ...unlogged].map(({ who }) => who))) {
    if (only && deviceId !== only) continue;
    formerReaders.push({
      deviceId,
      displayName: devices.get(deviceId)?.displayName ?? names.get(deviceId) ?? 'a recovery key',
      fetched: await fetchedBy(sql, deviceId),
    });
  }
  const summarised = () => summarisedLeaks(state, documents.read(EXPOSURE_DOCUMENT), unlogged);
  const { owner } = vault;
  const leaks =
    owner && formerReaders.length > 0
      ? await (await import('./local-owner'))
          .leaksByLedger(vault.store, owner, sql, unlogged)
          .catch(summarised)
      : summarised();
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
