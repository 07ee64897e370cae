import { signInOffer } from '../../membership/offers';
import { allowsPasskeys } from '../../membership/passkeys';
import { sha256Hex } from '../../platform/keys/signing';
import { ClawdiaError } from '../../protocol/errors';
import type { browserContracts } from '../../protocol/methods/browsers';
import type { Caller } from '../calls/caller';
import type { Handlers } from '../calls/method';
import type { Hub } from '../hub';

type Parts = Pick<Hub, 'devices' | 'invites' | 'network' | 'passkeys' | 'vault'>;

/**
 * Hashes a method's name and parameters. A passkey challenge is bound to this, so it confirms only that call.
 */
export function actionOf(name: string, params: unknown): string {
  return sha256Hex(JSON.stringify([name, params]));
}

export function browserOf({ hub, caller }: { hub: Pick<Hub, 'devices'>; caller: Caller }) {
  return hub.devices.find(caller.deviceId ?? '');
}

export const browserMethods: Handlers<typeof browserContracts, Parts> = {
  'browsers.invite': async ({ as, collections, byName }, { hub, caller }) => {
    const offer = signInOffer(hub, as, collections);
    const network = hub.network.view();
    const { namedUrl } = hub.network;
    if (byName && !namedUrl)
      throw new ClawdiaError(
        'CONFLICT',
        'The gateway has no name on the local network.',
        'Allow the network, and leave CLAWDIA_DISCOVERY unset.',
      );
    const { token, inviteId, expiresAtMs } = await hub.invites.create(caller, offer);
    // A local link uses `localhost`, because browsers allow passkeys on host names but not on IP addresses.
    const here = as === 'admin' && caller.kind === 'owner';
    const origin = here
      ? hub.network.loopbackUrl.replace('127.0.0.1', 'localhost')
      : (byName && namedUrl) || network.url;
    return {
      inviteId,
      link: `${origin}/#signin=${token}`,
      expiresAt: new Date(expiresAtMs).toISOString(),
      reachable: !here && network.reachable,
      fingerprint: here ? undefined : network.fingerprint,
    };
  },

  'passkey.status': (_, context) => ({
    possible: allowsPasskeys(context.source.origin),
    enrolled: browserOf(context).passkey !== undefined,
    mayEnrol: context.hub.passkeys.mayEnrol(context.caller),
  }),

  'passkey.enrolOptions': (_, { hub, caller, source }) =>
    hub.passkeys.enrolmentOptions(caller, source.origin),

  'passkey.enrol': async ({ response }, { hub, caller, source }) => {
    await hub.passkeys.enrol(caller, source.origin, response);
    return {};
  },

  'passkey.challenge': (action, context) =>
    context.hub.passkeys.assertionOptions(
      browserOf(context),
      context.source.origin,
      actionOf(action.method, action.params),
    ),
};
