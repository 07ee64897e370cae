import * as z from 'zod';
import { previewCell, setCell } from '../../client/owner/access-cell';
import { applyGrant, planGrant } from '../../client/owner/grant';
import { ageRecipientField, collectionsField, idField, slugField } from '../../protocol/fields';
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
    async ({ deviceId, ...wanted }, { operator }) => {
      await applyGrant(operator, await planGrant(operator, deviceId, wanted));
    },
  ),

  'vault.revoke': gatewayChannel({ recipient: ageRecipientField }, ({ recipient }, watch, { decisions }) =>
    decisions.revokeRecipient(watch, recipient),
  ),
};
