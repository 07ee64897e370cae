import * as z from 'zod';
import { ageRecipientField, collectionsField, idField, keyField, labelField, nameField } from '../fields';
import { LIMITS } from '../limits';
import { ROLES, SCOPES } from '../records/scopes';
import { sshHostField } from '../records/settings';
import { commitFields } from '../records/vault';
import { cardSchema, deviceRowSchema, inboxSchema, vaultAccessSchema } from '../records/views';
import { pageSizeField } from '../wire/paging';
import { emptyReply, reply } from '../wire/replies';
import { contract, noParams, type Policy, REVOKES } from './contract';

const APPROVER: Pick<Policy, 'access' | 'openclaw'> = { access: ['operator.pairing'], openclaw: 'same' };

const typedId = () => ({ id: z.string().min(1).max(2048) });

const namedDevice = () => reply({ deviceId: idField, displayName: labelField });

function tunnelFields() {
  return {
    host: sshHostField,
    socket: z.string().regex(/^\/[\w @+./-]{1,100}\/[\w-]*clawdia-[0-9a-f]{8}\.sock$/),
  };
}

/** The fields that Clawdia and OpenClaw both report for a waiting or paired device. */
function deviceFields() {
  return {
    deviceId: idField,
    publicKey: z.string().optional(),
    ageRecipient: z.string().optional(),
    displayName: labelField.optional(),
    platform: labelField.optional(),
    remoteIp: labelField.optional(),
    roles: z.array(z.string()).optional(),
    scopes: z.array(z.string()).optional(),
  };
}

function pendingDevice() {
  return reply({
    requestId: idField,
    ...deviceFields(),
    isRepair: z.boolean().optional(),
    ts: z.number().optional(),
  });
}

function pairedDevice() {
  return reply({
    ...deviceFields(),
    /** OpenClaw keeps the name that an operator gave beside the device's own. */
    operatorLabel: labelField.optional(),
    approvedVia: labelField.optional(),
    approvedAtMs: z.number().optional(),
    lastSeenAtMs: z.number().optional(),
    connected: z.boolean().optional(),
    silent: z.boolean().optional(),
    /** It has an older Clawdia than the gateway. */
    behind: z.boolean().optional(),
    suspended: z.boolean().optional(),
  });
}

/** The browsers that were revoked with a device, because it had signed them in. */
function browsersField() {
  return z.array(reply({ deviceId: idField, displayName: labelField })).default([]);
}

function addition() {
  return reply({
    /** A device's id, or a recovery key's public half. */
    id: idField,
    kind: z.enum(['machine', 'browser', 'recovery']),
    displayName: labelField,
    owner: z.boolean(),
    addedAtMs: z.number().min(0).max(8e15),
  });
}
export type Addition = z.output<ReturnType<typeof addition>>;

export const deviceContracts = {
  'device.pair.list': contract(APPROVER, noParams, () =>
    reply({ pending: z.array(pendingDevice()), paired: z.array(pairedDevice()) }),
  ),

  /**
   * A browser needs its passkey to approve an operator, or for an approval that takes collections away, since
   * either would otherwise bypass the passkey check.
   */
  'device.pair.approve': contract(
    { ...APPROVER, passkey: 'sometimes', slow: true },
    () => ({
      requestId: idField,
      collections: collectionsField.optional(),
      /** Collections to use and not read. If `collections` is omitted, these are left out of its default. */
      use: collectionsField.optional(),
      checkWords: z.string().max(256).optional(),
      commit: z.strictObject(commitFields()).optional(),
    }),
    () => reply({ requestId: idField, device: pairedDevice(), vault: vaultAccessSchema().optional() }),
  ),

  /** A browser needs its passkey if the rejection also revokes the device. */
  'device.pair.reject': contract(
    { ...APPROVER, passkey: 'sometimes', slow: true },
    () => ({ requestId: idField }),
    // Rejecting a former member's request to return also revokes it.
    () => reply({ requestId: idField, deviceId: idField, revoked: z.boolean().optional() }),
  ),

  'device.pair.remove': contract(
    { ...APPROVER, ...REVOKES },
    () => ({ deviceId: idField }),
    () => reply({ deviceId: idField, rekeyDue: z.boolean().optional(), browsers: browsersField() }),
  ),

  /** Revokes devices and recovery keys together, with one re-key. Each id is given whole. */
  'devices.revoke': contract(
    { access: ['operator.pairing'], ...REVOKES },
    () => ({ ids: z.array(idField).min(1).max(LIMITS.vaultFiles) }),
    () => reply({ rekeyDue: z.boolean(), browsers: browsersField() }),
  ),

  /**
   * Cuts a device off until `devices.unsuspend`. A phone may do this to any device but the gateway's own
   * machine.
   */
  'devices.suspend': contract({ access: ['operator.pairing'] }, () => ({ deviceId: idField }), namedDevice),

  'devices.unsuspend': contract(
    { access: ['operator.admin'], passkey: 'always' },
    () => ({ deviceId: idField }),
    namedDevice,
  ),

  /** Lists what a device or recovery key admitted, directly or transitively, even if it is itself revoked. */
  'devices.added': contract({ access: ['operator.read'] }, typedId, () =>
    reply({ id: idField, displayName: labelField, revoked: z.boolean(), added: z.array(addition()) }),
  ),

  /**
   * Called by a cloned machine that is about to get its own keys, to clear the clone warning on its device.
   */
  'devices.parted': contract({ access: ['operator.read', 'node'] }, noParams, emptyReply),

  /** Opens a reverse SSH tunnel, with this machine's SSH keys. It lasts as long as the caller's socket. */
  'tunnels.open': contract({ access: ['owner'], slow: true }, () => tunnelFields(), emptyReply),

  /** Keeps a tunnel open for as long as the device is a member. Omitting `tunnel` removes the device's. */
  'tunnels.keep': contract(
    { access: ['owner'] },
    () => ({ deviceId: idField, tunnel: z.strictObject(tunnelFields()).optional() }),
    emptyReply,
  ),

  'device.pair.rename': contract(
    APPROVER,
    () => ({ deviceId: idField, label: nameField }),
    () => reply({ deviceId: idField, label: labelField }),
  ),

  'device.token.rotate': contract(
    { ...APPROVER, ...REVOKES },
    () => ({ deviceId: idField, role: z.enum(ROLES), scopes: z.array(z.enum(SCOPES)).max(32).optional() }),
    () =>
      reply({
        deviceId: idField,
        role: z.string(),
        scopes: z.array(z.string()).optional(),
        rotatedAtMs: z.number().optional(),
        tokenDelivery: z.string().optional(),
        token: z.string().optional(),
      }),
  ),

  'device.token.revoke': contract(
    { ...APPROVER, ...REVOKES },
    () => ({ deviceId: idField, role: z.enum(ROLES) }),
    () => reply({ deviceId: idField, role: z.string(), revokedAtMs: z.number().optional() }),
  ),

  'requests.list': contract({ ...APPROVER, openclaw: 'emulated' }, noParams, inboxSchema),

  /** Finds a request by its id, its device's id, a prefix of either, or a user code. */
  'requests.find': contract({ ...APPROVER, openclaw: 'emulated' }, typedId, cardSchema),

  'devices.page': contract(
    { access: ['operator.read'], openclaw: 'emulated' },
    () => ({
      search: z.string().max(256).optional(),
      offset: z.number().int().min(0).optional(),
      limit: pageSizeField().optional(),
    }),
    () => reply({ rows: z.array(deviceRowSchema()), total: z.number() }),
  ),

  /** Finds a device by id, name or id prefix. `wanted` lists the collections that await an owner's grant. */
  'devices.find': contract({ access: ['operator.read'], openclaw: 'emulated' }, typedId, () =>
    reply({
      ...deviceRowSchema().shape,
      publicKey: keyField.optional(),
      ageRecipient: ageRecipientField.optional(),
      wanted: collectionsField.default([]),
      wantedUse: collectionsField.optional(),
      /** Who first let it in. `id` is a device's, or a recovery key's public half. */
      admittedBy: reply({ id: idField, displayName: labelField }).optional(),
    }),
  ),
};
