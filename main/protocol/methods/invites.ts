import * as z from 'zod';
import { collectionsField, idField, labelField, tokenField } from '../fields';
import { LIMITS } from '../limits';
import { USUAL_ACCESS } from '../records/access';
import { deviceRowSchema } from '../records/views';
import { reply } from '../wire/replies';
import { contract, noParams } from './contract';

export const inviteContracts = {
  /** `ttl` is in seconds, and is capped at ten minutes. */
  'invites.create': contract(
    { access: ['operator.pairing'] },
    () => ({
      ttl: z.number().min(1).optional(),
      collections: collectionsField.default(USUAL_ACCESS.collections),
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
        /**
         * A shell line that installs Clawdia and joins. Only a gateway that holds an owner's key gives one.
         */
        install: z.string().optional(),
        expiresAt: z.iso.datetime(),
      }),
  ),

  /**
   * Asks whether the gateway holds the CLI installer with this hash. With `content`, uploads it, to be held
   * for an invite's lifetime.
   */
  'invites.package': contract(
    { access: ['operator.admin'] },
    () => ({
      sha256: z.string().regex(/^[0-9a-f]{64}$/),
      content: z
        .string()
        .max((LIMITS.packageBytes * 4) / 3)
        .optional(),
    }),
    () => reply({ held: z.boolean() }),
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

  /** Whether an invite or a sign-in link can still be used, and which device has used it. */
  'invites.outcome': contract(
    { access: ['operator.pairing'] },
    () => ({ inviteId: idField }),
    () => reply({ open: z.boolean(), device: deviceRowSchema().optional() }),
  ),

  'invites.cancel': contract(
    { access: ['operator.pairing'] },
    () => ({ inviteId: idField }),
    () => reply({ inviteId: idField }),
  ),
};
