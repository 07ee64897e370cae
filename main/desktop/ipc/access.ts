import * as z from 'zod';
import { previewCell, setCell } from '../../client/owner/access-cell';
import { ageRecipientField, collectionsField, idField, slugField } from '../../protocol/fields';
import { sameWords, wordsDiffer } from '../../protocol/pairing/check-words';
import { LEVELS } from '../../protocol/records/access';
import { progressOf } from '../ui/confirmations';
import { gatewayChannel } from './channel';

const cell = { deviceId: idField, collection: slugField, level: z.enum(LEVELS) };

/** The IPC channels that show and change who may read or use each collection. */
export const accessChannels = {
  'access.plan': gatewayChannel(cell, (wanted, { operator }) => previewCell(operator, wanted)),
  'access.set': gatewayChannel({ ...cell, checkWords: z.string().max(256).optional() }, (wanted, watch) =>
    setCell(watch.operator, wanted, progressOf(watch)),
  ),

  /** Returns the check words for a device's keys, which `vault.grant` must then be given. */
  'vault.checkWords': gatewayChannel({ deviceId: idField }, async ({ deviceId }, { operator }) =>
    operator.wordsFor(await operator.call('devices.find', { id: deviceId })),
  ),

  'vault.grant': gatewayChannel(
    {
      deviceId: idField,
      collections: collectionsField,
      use: collectionsField.default([]),
      checkWords: z.string().max(256),
    },
    async ({ deviceId, collections, use, checkWords }, { operator }) => {
      const device = await operator.call('devices.find', { id: deviceId });
      if (!sameWords(checkWords, operator.wordsFor(device))) throw wordsDiffer();
      await (await operator.vault()).setAccess(device, { collections, use });
    },
  ),

  'vault.revoke': gatewayChannel({ recipient: ageRecipientField }, ({ recipient }, watch, { decisions }) =>
    decisions.revokeRecipient(watch, recipient),
  ),
};
