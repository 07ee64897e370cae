import * as z from 'zod';
import { bindingFor } from '../../broker/bind';
import { bind, unbind } from '../../client/owner/bindings';
import { protect, protectable } from '../../client/owner/protect';
import { standings } from '../../client/owner/standings';
import { entryNameField, idField, slugField } from '../../protocol/fields';
import { gatewayChannel } from './channel';

const entry = { collection: slugField, name: entryNameField };
const texts = z.array(z.string().max(512)).optional();

export const brokerChannels = {
  'use.bindings': gatewayChannel({}, async (_, { operator }) => (await operator.vault()).bindings()),
  'use.standings': gatewayChannel({ secret: z.strictObject(entry).optional() }, ({ secret }, { operator }) =>
    standings(operator, secret && [secret]),
  ),
  'use.bind': gatewayChannel(
    { ...entry, to: texts, allow: texts, header: texts, urlVariable: z.string().max(128).optional() },
    ({ collection, name, ...choice }, { operator }) => bind(operator, bindingFor(collection, name, choice)),
  ),
  'use.unbind': gatewayChannel(entry, ({ collection, name }, { operator }) =>
    unbind(operator, { collection, name }),
  ),
  'use.protectable': gatewayChannel(
    { collection: slugField, names: z.array(entryNameField).optional() },
    ({ collection, names }, { operator }) => protectable(operator, collection, names),
  ),

  /** The parameters are what the user was shown. The call fails if there is any other copy or reader. */
  'use.protect': gatewayChannel(
    {
      collection: slugField,
      names: z.array(entryNameField),
      copies: z.array(z.strictObject(entry)),
      readers: z.array(z.strictObject({ deviceId: idField })),
      join: z.boolean().optional(),
    },
    ({ join, ...shown }, { operator }) => protect(operator, shown, join),
  ),
  'use.unprotect': gatewayChannel(entry, ({ collection, name }, watch, { decisions }) =>
    decisions.unprotect(watch, { collection, name }),
  ),
};
