import * as z from 'zod';
import { collectionsField, idField, labelField, tokenField } from '../fields';
import { reply } from '../replies';
import { DEFAULT_COLLECTION } from '../vault';
import { contract, noParams } from './contract';

export const inviteContracts = {
  /** `ttl` is in seconds, and is cut to ten minutes. */
  'invites.create': contract(
    { access: ['operator.pairing'] },
    () => ({
      ttl: z.number().min(1).optional(),
      collections: collectionsField.default([DEFAULT_COLLECTION]),
      /** Collections to use and not read, even where `collections` has them. */
      use: collectionsField.optional(),
    }),
    () =>
      reply({
        inviteId: idField,
        token: tokenField,
        url: z.string(),
        reachable: z.boolean(),
        link: z.string(),
        openclawLink: z.string(),
        expiresAt: z.iso.datetime(),
      }),
  ),

  'invites.list': contract({ access: ['operator.pairing'] }, noParams, () =>
    reply({
      invites: z.array(
        reply({
          inviteId: idField,
          kind: labelField,
          collections: collectionsField,
          use: collectionsField.optional(),
          createdBy: z.string(),
          expiresAt: z.iso.datetime(),
        }),
      ),
    }),
  ),

  'invites.cancel': contract(
    { access: ['operator.pairing'] },
    () => ({ inviteId: idField }),
    () => reply({ inviteId: idField }),
  ),
};
