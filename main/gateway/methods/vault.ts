import * as z from 'zod';
import { subjectOf } from '../../membership/devices';
import { ClawdiaError } from '../../protocol/errors';
import { ageRecipientField, idField } from '../../protocol/fields';
import { LIMITS } from '../../protocol/limits';
import { listAccess } from '../../vault/access-log';
import { commitSchema, DEFAULT_COLLECTION, fetchSchema, fileField } from '../../vault/format';
import { exposures, recipientRows } from '../../vault/reports';
import { isSetUp, readableBy } from '../../vault/state';
import { type Context, method } from '../method';
import type { Peer } from '../peer';

/** Files sent ahead of a commit that is too large for one frame. They go with their socket. */
const staged = new WeakMap<Peer, { files: string[]; length: number }>();

function requireAgeKey({ hub, caller }: Context): void {
  if (caller.role === 'node' && !hub.devices.member(caller.deviceId)?.ageRecipient) {
    throw new ClawdiaError(
      'VAULT_NO_ACCESS',
      'This device paired without an age key, so it has no vault access.',
      'Pair it with `clawdia join`.',
    );
  }
}

export const vaultMethods = {
  'vault.log': method(
    ['operator.read', 'node'],
    { after: z.number().int().min(0).default(0) },
    ({ after }, context) => {
      requireAgeKey(context);
      return context.hub.vault.store.log(after);
    },
  ),

  'vault.fetch': method(['operator.read', 'node'], fetchSchema.shape, (request, context) => {
    requireAgeKey(context);
    return context.hub.vault.fetch(context.caller, request);
  }),

  /** Where the caller's own device stands. */
  'vault.access': method(['operator.read', 'node'], {}, (_, { hub: { devices, vault }, caller }) => {
    const device = devices.member(caller.deviceId);
    return {
      setUp: isSetUp(vault.store.state),
      ageRecipient: device?.ageRecipient,
      collections: readableBy(vault.store.state, vault.recipientOf(device)?.recipient),
      waiting: Boolean(device?.wanted.length),
    };
  }),

  /** A browser offers a key of its own. It reads nothing until an owner grants that. */
  'vault.offerKey': method(
    'browser',
    { ageRecipient: ageRecipientField },
    ({ ageRecipient }, { hub, caller }) =>
      hub.database.write(async (tx) => {
        const device = hub.devices.find(caller.deviceId ?? '');
        if (hub.vault.recipientOf(device)) {
          throw new ClawdiaError(
            'CONFLICT',
            'This browser is already a recipient, with another key.',
            'Have an owner revoke its vault access first.',
          );
        }
        await hub.devices.put(tx, { ...device, ageRecipient, wanted: [DEFAULT_COLLECTION] });
        await hub.audit.record(tx, caller, 'vault.access-asked', subjectOf(device));
        return {};
      }),
  ),

  'vault.stage': method(
    'operator.admin',
    { files: z.array(fileField), first: z.boolean() },
    ({ files, first }, { peer }) => {
      const held = (peer && !first && staged.get(peer)) || { files: [], length: 0 };
      const length = files.reduce((sum, file) => sum + file.length + 64, held.length);
      if (!peer || length > 1.5 * LIMITS.vaultBytes)
        throw new ClawdiaError('TOO_LARGE', 'That is more than the vault holds.', 'Make a smaller change.');
      staged.set(peer, { files: held.files.concat(files), length });
      return {};
    },
  ),

  'vault.commit': method(
    'operator.admin',
    commitSchema.shape,
    async (commit, { hub, caller, peer }) => {
      const ahead = (peer && staged.get(peer)?.files) ?? [];
      if (peer) staged.delete(peer);
      await hub.vault.commit(caller, { ...commit, files: ahead.concat(commit.files) });
      return { head: hub.vault.store.state.head };
    },
    () => true,
  ),

  'vault.recipients': method('operator.read', {}, async (_, { hub: { vault, devices, database } }) => ({
    recipients: await recipientRows(vault, devices, database.sql),
    waiting: devices
      .members()
      .filter(({ wanted }) => wanted.length > 0)
      .map(({ deviceId, displayName, publicKey, ageRecipient, wanted }) => ({
        deviceId,
        displayName,
        publicKey,
        ageRecipient,
        wanted,
      })),
    /** Some of the members that have a key and no access. */
    without: devices
      .members()
      .filter((device) => device.ageRecipient && device.wanted.length === 0 && !vault.recipientOf(device))
      .slice(0, LIMITS.pageRows)
      .map(({ deviceId, displayName }) => ({ deviceId, displayName })),
    /** Recipients that were cut off, for whom a re-key is due. */
    cutOff: vault.cutOff().map(({ recipient }) => recipient),
  })),

  'vault.exposed': method(
    'operator.read',
    { deviceId: idField.optional() },
    async ({ deviceId }, { hub }) => ({
      secrets: await exposures(hub.vault, hub.devices, hub.database.sql, deviceId),
    }),
  ),

  /** A node sees its own fetches only. */
  'vault.accessLog': method(
    ['operator.admin', 'node'],
    { limit: z.number().int().min(1).max(LIMITS.pageRows).default(50), before: z.number().int().optional() },
    async ({ limit, before }, { hub, caller }) => {
      const rows = await listAccess(
        hub.database.sql,
        limit,
        before,
        caller.role === 'node' ? caller.deviceId : undefined,
      );
      return {
        entries: rows.map((row) => ({
          ...row,
          displayName: hub.devices.get(row.deviceId)?.displayName ?? row.deviceId,
        })),
      };
    },
  ),
};
