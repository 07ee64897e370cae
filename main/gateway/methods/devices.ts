import { additionsOf } from '../../membership/additions';
import { keepTunnel, rename } from '../../membership/device-details';
import { type Device, liveGrant } from '../../membership/devices';
import { suspend, unsuspend } from '../../membership/suspension';
import { ClawdiaError, hasCode } from '../../protocol/errors';
import type { deviceContracts } from '../../protocol/methods/devices';
import { readUserCode } from '../../protocol/pairing/user-code';
import { pageOf } from '../../protocol/records/device-page';
import { withoutHalves } from '../../protocol/records/halves';
import { union } from '../../protocol/records/scopes';
import { DEFAULT_COLLECTION } from '../../protocol/records/vault';
import type { Card, Inbox } from '../../protocol/records/views';
import { unlessEmpty } from '../../protocol/text/groups';
import type { Handlers } from '../calls/method';
import type { Hub } from '../hub';
import { awaitingSecrets, cards, deviceCard, deviceRow, nodeCard } from '../views/cards';
import { deviceOnWire, deviceRequestOnWire } from '../views/wire-records';

type Parts = Pick<
  Hub,
  | 'admission'
  | 'audit'
  | 'clock'
  | 'credentials'
  | 'database'
  | 'deviceGrant'
  | 'devices'
  | 'invites'
  | 'nodes'
  | 'presence'
  | 'requests'
  | 'revocation'
  | 'settings'
  | 'tunnels'
  | 'clones'
  | 'vault'
>;

function named({ deviceId, displayName }: Device) {
  return { deviceId, displayName };
}

export const deviceMethods: Handlers<typeof deviceContracts, Parts> = {
  'device.pair.list': (_, { hub }) => ({
    pending: hub.requests
      .pending()
      .reverse()
      .map((request) => deviceRequestOnWire(hub, request)),
    paired: hub.devices.members().map((device) => deviceOnWire(hub, device)),
  }),

  'device.pair.approve': async ({ requestId, ...choice }, { hub, caller, requirePasskey }) => {
    const device = await hub.admission.approveByHand(caller, requestId, choice, requirePasskey);
    return { requestId, device: deviceOnWire(hub, device), vault: deviceRow(hub, device).vault };
  },

  'device.pair.reject': async ({ requestId }, { hub, caller, requirePasskey }) => {
    const { request, revoked } = await hub.revocation.reject(caller, requestId, requirePasskey);
    return { requestId, deviceId: request.applicant.deviceId, revoked: revoked || undefined };
  },

  'device.pair.remove': async (params, { hub, caller }) => {
    const { device, browsers } = await hub.revocation.revoke(caller, params.deviceId);
    return { deviceId: device.deviceId, rekeyDue: hub.vault.rekeyDue, browsers: browsers.map(named) };
  },

  'devices.revoke': async ({ ids }, { hub, caller }) => {
    const browsers = await hub.revocation.revokeAll(caller, ids);
    return { rekeyDue: hub.vault.rekeyDue, browsers: browsers.map(named) };
  },

  'devices.suspend': async ({ deviceId }, { hub, caller }) => named(await suspend(hub, caller, deviceId)),

  'devices.unsuspend': async ({ deviceId }, { hub, caller }) => named(await unsuspend(hub, caller, deviceId)),

  'devices.added': ({ id }, { hub, caller }) => additionsOf(hub, id, caller.deviceId),

  'devices.parted': (_, { hub, caller }) => {
    hub.clones.parted(caller.deviceId ?? '');
    return {};
  },

  'tunnels.open': async (end, { hub, peer }) => {
    const giveBack = await hub.tunnels.borrow(end);
    if (peer) peer.onEnd(giveBack);
    else giveBack();
    return {};
  },

  'tunnels.keep': async ({ deviceId, tunnel }, { hub, caller }) => {
    await keepTunnel(hub, caller, deviceId, tunnel);
    return {};
  },

  'device.pair.rename': async ({ deviceId, label }, { hub, caller }) => {
    const renamed = await rename(hub, caller, deviceId, label);
    return { deviceId: renamed.deviceId, label };
  },

  'device.token.rotate': async ({ deviceId, role, scopes }, { hub, caller }) => {
    const device = await hub.revocation.rotateToken(caller, deviceId, role, scopes);
    const grant = liveGrant(device, role);
    const own = caller.kind === 'device' && caller.deviceId === device.deviceId;
    return {
      deviceId: device.deviceId,
      role,
      scopes: grant?.scopes,
      rotatedAtMs: grant?.rotatedAtMs,
      tokenDelivery: own ? 'in-band' : 'withheld-cross-device',
      token: own ? await hub.credentials.issue('device', device, role) : undefined,
    };
  },

  'device.token.revoke': async ({ deviceId, role }, { hub, caller }) => {
    const device = await hub.revocation.revokeToken(caller, deviceId, role);
    return { deviceId: device.deviceId, role, revokedAtMs: device.grants[role]?.revokedAtMs };
  },

  'requests.list': (_, { hub, caller }): Inbox => ({
    cards: cards(hub, caller),
    collections: hub.vault.enabled
      ? withoutHalves(
          union([DEFAULT_COLLECTION], [...hub.vault.store.state.collections.keys()]),
          hub.vault.store.protection.joined,
        ).filter((name) => caller.mayGrant?.includes(name) ?? true)
      : [],
    joined: hub.vault.store.protection.joined,
    revealed: hub.vault.revealed,
    awaiting: unlessEmpty(awaitingSecrets(hub)),
    canUse: hub.vault.enabled && hub.vault.owner !== undefined,
    now: hub.clock.now(),
  }),

  'requests.find': ({ id }, { hub, caller }): Card => {
    const userCode = readUserCode(id);
    if (userCode)
      return deviceCard(hub, hub.deviceGrant.find(caller.deviceId ?? caller.kind, userCode), caller);
    try {
      return deviceCard(hub, hub.requests.find(id), caller);
    } catch (error) {
      if (!hasCode(error, 'REQUEST_UNKNOWN', 'REQUEST_APPROVED') || hub.nodes.store.fault) throw error;
      try {
        return nodeCard(hub, hub.nodes.findRequest(id));
      } catch (other) {
        throw other instanceof ClawdiaError && other.code !== 'REQUEST_UNKNOWN' ? other : error;
      }
    }
  },

  'devices.page': (query, { hub }) => {
    const { presence, vault } = hub;
    const entries = hub.devices.members().map((device) => {
      const { deviceId, displayName, platform, remoteIp, approvedAtMs } = device;
      const [local, connected] = [deviceId === vault.localDeviceId, presence.isConnected(deviceId)];
      const tags = presence.latest(deviceId)?.heartbeat.capabilities;
      return { device, deviceId, displayName, platform, remoteIp, approvedAtMs, local, connected, tags };
    });
    const { rows, total } = pageOf(entries, query);
    return { rows: rows.map(({ device }) => deviceRow(hub, device)), total };
  },

  'devices.find': ({ id }, { hub }) => {
    const device = hub.devices.find(id);
    const [maker] = device.makers;
    return {
      ...deviceRow(hub, device),
      admittedBy: maker
        ? { id: maker, displayName: hub.devices.get(maker)?.displayName ?? 'a recovery key' }
        : undefined,
      publicKey: device.publicKey,
      ageRecipient: device.ageRecipient,
      wanted: device.wanted,
      wantedUse: unlessEmpty(hub.vault.use.wantedBy(device)),
    };
  },
};
