import * as z from 'zod';
import { bindingFor } from '../broker/bind';
import { bind, listBindings, protect, protectable, unbind } from '../client/vault-use';
import { ClawdiaError } from '../protocol/errors';
import { entryNameField, idField, slugField } from '../protocol/fields';
import { gatewayChannel } from './channel';

const entry = { collection: slugField, name: entryNameField };
const texts = z.array(z.string().max(512)).optional();

export const brokerChannels = {
  'use.bindings': gatewayChannel({}, (_, { operator }) => listBindings(operator)),
  'use.bind': gatewayChannel(
    { ...entry, to: texts, allow: texts, header: texts, urlVariable: z.string().max(128).optional() },
    ({ collection, name, ...choice }, { operator }) => bind(operator, bindingFor(collection, name, choice)),
  ),
  'use.unbind': gatewayChannel(entry, ({ collection, name }, { operator }) =>
    unbind(operator, { collection, name }),
  ),
  'use.protectable': gatewayChannel({ collection: slugField }, ({ collection }, { operator }) =>
    protectable(operator, collection),
  ),

  /** `names` and `readers` are what the user was shown. The call fails if there is any other reader. */
  'use.protect': gatewayChannel(
    { collection: slugField, names: z.array(entryNameField), readers: z.array(idField) },
    async ({ collection, names, readers }, { operator }) => {
      const plan = await protectable(operator, collection, names);
      if (plan.readers.some(({ deviceId }) => !readers.includes(deviceId)))
        throw new ClawdiaError('CONFLICT', 'Another machine reads these keys by now.', 'Look again.');
      await protect(operator, plan);
    },
  ),
};
