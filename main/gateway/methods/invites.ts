import { requireMayGrant } from '../../membership/admission';
import { ownPackage } from '../../platform/device-package';
import { SECOND, TIMES } from '../../protocol/limits';
import type { inviteContracts } from '../../protocol/methods/invites';
import { installLine } from '../../protocol/pairing/install-line';
import { inviteLink, setupLink } from '../../protocol/pairing/links';
import { keyOf } from '../../vault/state';
import type { Handlers } from '../calls/method';
import type { Hub } from '../hub';
import { deviceRow } from '../views/cards';

type Parts = Pick<
  Hub,
  'devices' | 'invites' | 'network' | 'nodes' | 'packages' | 'presence' | 'settings' | 'tunnels' | 'vault'
>;

export const inviteMethods: Handlers<typeof inviteContracts, Parts> = {
  'invites.create': async ({ ttl = Infinity, collections, use }, { hub, caller }) => {
    const named = [...collections, ...(use ?? [])];
    if (hub.vault.enabled) requireMayGrant(caller, named);
    hub.vault.checkCollections(named);
    const { url, pin, fingerprint, reachable } = hub.network.view();
    const { ownerKey } = hub.settings.current;
    const invite = hub.devices.member(caller.deviceId)?.publicKey ?? ownerKey ?? '';
    const { token, inviteId, expiresAtMs } = await hub.invites.create(caller, {
      kind: 'pairing',
      scopes: [],
      collections: hub.vault.enabled ? collections.filter((name) => !use?.includes(name)) : [],
      use: hub.vault.enabled ? use : undefined,
      reveals: hub.vault.revealed.filter(({ collection }) => collections.includes(collection)).map(keyOf),
      lifetimeMs: Math.min(ttl * SECOND, TIMES.pairingToken),
      claims: { invite, pin, owner: invite === ownerKey ? undefined : (ownerKey ?? '') },
    });
    const link = inviteLink(url, token);
    const { sha256 } = (hub.vault.owner && ownPackage()) || {};
    return {
      install: sha256 && installLine({ url, pin, sha256, link }),
      inviteId,
      token,
      url,
      reachable,
      link,
      openclawLink: setupLink(url, token, expiresAtMs, fingerprint),
      expiresAt: new Date(expiresAtMs).toISOString(),
    };
  },

  'invites.package': ({ sha256, content }, { hub: { packages } }) => {
    const held = content ? Buffer.from(content, 'base64') : packages.get(sha256);
    if (held) packages.hold(held);
    return { held: packages.get(sha256) !== undefined };
  },

  'invites.list': (_, { hub }) => ({
    invites: hub.invites.open().map(({ inviteId, kind, issuer, collections, use, expiresAtMs }) => ({
      inviteId,
      kind,
      collections,
      use,
      createdBy: issuer.name,
      expiresAt: new Date(expiresAtMs).toISOString(),
    })),
  }),

  'invites.outcome': ({ inviteId }, { hub }) => {
    const device = hub.devices.members().find((one) => one.inviteId === inviteId);
    return {
      open: hub.invites.open().some((one) => one.inviteId === inviteId),
      device: device && deviceRow(hub, device),
    };
  },

  'invites.cancel': async (params, { hub, caller }) => {
    const { inviteId } = await hub.invites.cancel(caller, params.inviteId);
    return { inviteId };
  },
};
