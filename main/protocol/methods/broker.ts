import * as z from 'zod';
import { entryNameField, idField, labelField, slugField } from '../fields';
import { capFields } from '../records/views';
import { pageSizeField } from '../wire/paging';
import { reply } from '../wire/replies';
import { contract } from './contract';

function useRow() {
  return reply({
    id: z.number(),
    at: z.number().min(0).max(8e15),
    deviceId: idField,
    displayName: labelField,
    collection: slugField,
    name: entryNameField,
    host: labelField,
    method: labelField,
    /** The provider's HTTP status, or the gateway's if it refused. Zero if the request ended without one. */
    status: z.number(),
    sentBytes: z.number(),
    receivedBytes: z.number(),
  });
}

export const brokerContracts = {
  /** Lists brokered requests, newest first. A node sees only its own. */
  'broker.log': contract(
    { access: ['operator.admin', 'node'], mode: 'full' },
    () => ({
      limit: pageSizeField().default(50),
      before: z.number().int().optional(),
      deviceId: idField.optional(),
      secret: z.strictObject({ collection: slugField, name: entryNameField }).optional(),
    }),
    () => reply({ entries: z.array(useRow()) }),
  ),

  /** Counts brokered requests per hour, oldest first. The last count is for the current hour. */
  'broker.hours': contract(
    { access: ['operator.admin'], mode: 'full' },
    () => ({ hours: z.number().int().min(1).max(744).default(48), deviceId: idField.optional() }),
    () => reply({ fromMs: z.number(), requests: z.array(z.number()) }),
  ),

  /** Caps or pauses a device's use of keys. Omitted fields are unchanged, and a null cap removes the cap. */
  'broker.limit': contract(
    { access: ['operator.admin'], mode: 'full' },
    () => ({
      deviceId: idField,
      perHour: z.number().int().min(1).max(1e9).nullish(),
      paused: z.boolean().optional(),
    }),
    () => reply({ deviceId: idField, ...capFields() }),
  ),
};
