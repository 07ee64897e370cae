import * as z from 'zod';
import { collectionsField, idField, keyField } from '../fields';
import { emptyReply, reply } from '../wire/replies';
import { contract, noParams } from './contract';

export const browserContracts = {
  /**
   * A single-use link that signs a browser in: a phone as an approver, or a desktop browser with every
   * screen.
   */
  'browsers.invite': contract(
    { access: ['operator.admin'], passkey: 'always' },
    // `collections` are those that an approver may grant. If omitted, it may grant only `default`.
    () => ({
      as: z.enum(['approver', 'admin']),
      collections: collectionsField.optional(),
      /** Use the gateway's `.local` name, so that the sign-in outlasts a change of address. */
      byName: z.boolean().optional(),
    }),
    () =>
      reply({
        inviteId: idField,
        link: z.string(),
        expiresAt: z.iso.datetime(),
        reachable: z.boolean(),
        fingerprint: keyField.optional(),
      }),
  ),

  'passkey.status': contract({ access: ['browser'] }, noParams, () =>
    reply({ possible: z.boolean(), enrolled: z.boolean(), mayEnrol: z.boolean() }),
  ),

  /** Returns WebAuthn registration options. The browser validates them, so the schema here is minimal. */
  'passkey.enrolOptions': contract({ access: ['browser'] }, noParams, () => reply({ challenge: z.string() })),

  'passkey.enrol': contract({ access: ['browser'] }, () => ({ response: z.unknown() }), emptyReply),

  /** Returns a WebAuthn challenge for one exact call, which then carries the result as `assertion`. */
  'passkey.challenge': contract(
    { access: ['browser'] },
    () => ({ method: z.string().max(128), params: z.unknown() }),
    () => reply({ challenge: z.string() }),
  ),
};
