import * as z from 'zod';
import { idField } from '../fields';
import { gatewaySettingFields } from '../records/settings';
import { auditEntrySchema, gatewayStatusSchema } from '../records/views';
import { pageSizeField } from '../wire/paging';
import { reply } from '../wire/replies';
import { contract, noParams, REVOKES } from './contract';

const someSettings = () => z.object(gatewaySettingFields).partial().shape;

export const gatewayContracts = {
  health: contract({ access: ['operator.read', 'node'], openclaw: 'same' }, noParams, () =>
    reply({ ok: z.boolean(), ts: z.number() }),
  ),

  'gateway.status': contract(
    { access: ['operator.read'], openclaw: 'emulated' },
    noParams,
    gatewayStatusSchema,
  ),

  'gateway.rotateKey': contract({ access: ['operator.admin'], ...REVOKES }, noParams, () =>
    reply({ rotatedAtMs: z.number() }),
  ),

  /** The gateway writes the file itself, as it may be larger than any frame. */
  'gateway.backup': contract(
    { access: ['owner'], slow: true },
    () => ({ path: z.string().startsWith('/').max(4096) }),
    () => reply({ path: z.string(), key: z.string().optional() }),
  ),

  'settings.get': contract({ access: ['operator.admin'] }, noParams, () =>
    // Older gateways do not send these two settings.
    reply(gatewaySettingFields).partial({ otherAddresses: true, keepLogsDays: true }),
  ),

  /**
   * Changing any setting but `pairingPaused` also needs `operator.admin`. A phone needs its passkey to resume
   * pairing.
   */
  'settings.set': contract({ access: ['operator.pairing'], passkey: 'sometimes' }, someSettings, () =>
    reply(someSettings()),
  ),

  'audit.list': contract(
    { access: ['operator.admin'] },
    () => ({
      limit: pageSizeField().default(50),
      before: z.number().int().optional(),
      action: idField.optional(),
      search: idField.optional(),
    }),
    () => reply({ entries: z.array(auditEntrySchema()) }),
  ),
};
