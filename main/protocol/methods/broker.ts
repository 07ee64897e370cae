import * as z from 'zod';
import { entryNameField, idField, labelField, slugField } from '../fields';
import { pageSizeField } from '../paging';
import { reply } from '../replies';
import { capFields } from '../views';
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
    /** The provider's status, or the gateway's own where it refused. Zero where the request ended with none. */
    status: z.number(),
    sentBytes: z.number(),
    receivedBytes: z.number(),
  });
}
export type UseRow = z.output<ReturnType<typeof useRow>>;

export const brokerContracts = {
  /** Newest first. A node sees only its own. */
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

  /** Requests in each of the last hours, oldest first. The last is the hour that is running. */
  'broker.hours': contract(
    { access: ['operator.admin'], mode: 'full' },
    () => ({ hours: z.number().int().min(1).max(744).default(48), deviceId: idField.optional() }),
    () => reply({ fromMs: z.number(), requests: z.array(z.number()) }),
  ),

  /** Caps or pauses a device's use. What is left out stays as it is, and a cap of null is none. */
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
