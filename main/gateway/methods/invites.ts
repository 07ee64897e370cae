import { pairingOffer } from '../../membership/offers';
import { ownPackage } from '../../platform/device-package';
import type { inviteContracts } from '../../protocol/methods/invites';
import { installLine } from '../../protocol/pairing/install-line';
import { inviteLink, setupLink } from '../../protocol/pairing/links';
import type { Handlers } from '../calls/method';
import type { Hub } from '../hub';
import { deviceRow } from '../views/cards';

type Parts = Pick<
  Hub,
  'devices' | 'invites' | 'network' | 'nodes' | 'packages' | 'presence' | 'settings' | 'tunnels' | 'vault'
>;

export const inviteMethods: Handlers<typeof inviteContracts, Parts> = {
  'invites.create': async (asked, { hub, caller }) => {
    const { url, pin, fingerprint, reachable } = hub.network.view();
    const offer = pairingOffer(hub, caller, asked, pin);
    const { token, inviteId, expiresAtMs } = await hub.invites.create(caller, offer);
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
