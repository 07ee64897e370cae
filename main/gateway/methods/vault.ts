import { declineAccess, offerKey } from '../../membership/vault-requests';
import { ClawdiaError } from '../../protocol/errors';
import { LIMITS } from '../../protocol/limits';
import type { vaultContracts } from '../../protocol/methods/vault';
import { unlessEmpty } from '../../protocol/text/groups';
import { fetchesOf, listAccess } from '../../vault/server/access-log';
import { exposures, labelledRecipients } from '../../vault/server/reports';
import { isSetUp } from '../../vault/state';
import type { Handlers } from '../calls/method';
import type { Hub } from '../hub';
import type { Peer } from '../sockets/peer';
import { accessOf } from '../views/cards';

type Parts = Pick<Hub, 'audit' | 'database' | 'devices' | 'vault'>;

/** Files uploaded ahead of a commit that is too large for one frame. They are dropped with their socket. */
const staged = new WeakMap<Peer, { files: string[]; length: number }>();

export const vaultMethods: Handlers<typeof vaultContracts, Parts> = {
  'vault.log': ({ after }, { hub: { vault }, caller }) => {
    vault.requireAgeKey(caller);
    return vault.store.log(after);
  },

  'vault.fetch': (request, { hub, caller }) => hub.vault.fetch(caller, request),

  'vault.documents': ({ names }, { hub: { vault }, caller }) => {
    vault.requireAgeKey(caller);
    return { documents: [...new Set(names)].flatMap((name) => vault.store.documents.signed(name) ?? []) };
  },

  'vault.access': (_, { hub: { devices, vault }, caller }) => {
    const device = devices.member(caller.deviceId);
    return {
      setUp: isSetUp(vault.store.state),
      ageRecipient: device?.ageRecipient,
      ...accessOf(vault, device),
    };
  },

  'vault.offerKey': async ({ ageRecipient }, { hub, caller }) => {
    await offerKey(hub, caller, ageRecipient);
    return {};
  },

  'vault.decline': async ({ deviceId }, { hub, caller }) => {
    await declineAccess(hub, caller, deviceId);
    return {};
  },

  'vault.stage': ({ files, first }, { peer }) => {
    const held = (peer && !first && staged.get(peer)) || { files: [], length: 0 };
    const length = files.reduce((sum, file) => sum + file.length + 64, held.length);
    if (!peer || length > 1.5 * LIMITS.vaultBytes)
      throw new ClawdiaError('TOO_LARGE', 'That is more than the vault holds.', 'Make a smaller change.');
    staged.set(peer, { files: held.files.concat(files), length });
    return {};
  },

  'vault.commit': async (commit, { hub, caller, peer }) => {
    const ahead = (peer && staged.get(peer)?.files) ?? [];
    if (peer) staged.delete(peer);
    await hub.vault.commit(caller, { ...commit, files: ahead.concat(commit.files) });
    return { head: hub.vault.store.state.head };
  },

  'vault.recipients': async (_, { hub: { vault, devices, database } }) => ({
    recipients: await labelledRecipients(vault, devices, database.sql),
    waiting: devices
      .members()
      .map((device) => ({ ...device, wantedUse: unlessEmpty(vault.use.wantedBy(device)) }))
      .filter(({ wanted, wantedUse }) => wanted.length > 0 || wantedUse)
      .map(({ deviceId, displayName, publicKey, ageRecipient, wanted, wantedUse }) => ({
        deviceId,
        displayName,
        publicKey,
        ageRecipient,
        wanted,
        wantedUse,
      })),
    users: devices
      .members()
      .map((device) => ({
        deviceId: device.deviceId,
        displayName: device.displayName,
        use: vault.use.usedBy(device),
      }))
      .filter(({ use }) => use.length > 0),
    without: devices
      .members()
      .filter(
        (device) =>
          device.ageRecipient &&
          device.wanted.length === 0 &&
          !device.use?.length &&
          !vault.recipientOf(device),
      )
      .slice(0, LIMITS.pageRows)
      .map(({ deviceId, displayName }) => ({ deviceId, displayName })),
    cutOff: vault.cutOff().map(({ recipient }) => recipient),
    restored: vault.restored(),
    forgotten: vault.forgotten,
  }),

  'vault.exposed': ({ deviceId }, { hub }) => exposures(hub.vault, hub.devices, hub.database.sql, deviceId),

  'vault.fetchedBy': async ({ collection, names }, { hub }) => ({
    fetches: (await fetchesOf(hub.database.sql, collection, names)).map((row) => ({
      ...row,
      displayName: hub.devices.get(row.deviceId)?.displayName ?? row.deviceId,
    })),
  }),

  'vault.reportReads': async ({ reads }, { hub, caller }) => {
    await hub.vault.reportReads(caller, reads);
    return {};
  },

  'vault.accessLog': async ({ deviceId, search: text, ...page }, { hub, caller }) => {
    const named = (wanted: string) =>
      hub.devices
        .all()
        .filter(({ displayName }) => displayName.toLowerCase().includes(wanted.toLowerCase()))
        .slice(0, LIMITS.pageRows)
        .map((one) => one.deviceId);
    const rows = await listAccess(hub.database.sql, {
      ...page,
      onlyBy: caller.role === 'node' ? caller.deviceId : deviceId,
      search: text ? { text, deviceIds: named(text) } : undefined,
    });
    return {
      entries: rows.map((row) => ({
        ...row,
        displayName: hub.devices.get(row.deviceId)?.displayName ?? row.deviceId,
      })),
    };
  },
};
