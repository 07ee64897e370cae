import { allowsPasskeys, passkeyRequired } from '../../membership/passkeys';
import { sha256Hex } from '../../platform/keys/signing';
import { ClawdiaError } from '../../protocol/errors';
import { TIMES } from '../../protocol/limits';
import type { browserContracts } from '../../protocol/methods/browsers';
import { DEFAULT_COLLECTION } from '../../protocol/records/vault';
import type { Caller } from '../calls/caller';
import type { Context, Handlers } from '../calls/method';
import type { Hub } from '../hub';

type Parts = Pick<Hub, 'clock' | 'devices' | 'invites' | 'network' | 'passkeys' | 'vault'>;

/**
 * Hashes a method's name and parameters. A passkey challenge is bound to this, so it confirms only that call.
 */
export function actionOf(name: string, params: unknown): string {
  return sha256Hex(JSON.stringify([name, params]));
}

export function browserOf({ hub, caller }: { hub: Pick<Hub, 'devices'>; caller: Caller }) {
  return hub.devices.find(caller.deviceId ?? '');
}

/**
 * A passkey may be added only shortly after signing in with a link. Otherwise somebody who stole the session
 * cookie could register a passkey of their own.
 */
function mayEnrol({ hub, caller }: Context<Parts>): boolean {
  return caller.signedInAtMs !== undefined && hub.clock.now() - caller.signedInAtMs < TIMES.passkeyEnrolment;
}

function requireMayEnrol(context: Context<Parts>): void {
  if (!mayEnrol(context))
    throw passkeyRequired('A passkey can be added only in the first minutes after a sign-in link.');
}

export const browserMethods: Handlers<typeof browserContracts, Parts> = {
  'browsers.invite': async ({ as, collections, byName }, { hub, caller }) => {
    if (as === 'admin' && collections)
      throw new ClawdiaError(
        'USAGE',
        'A browser with every screen may hand out any collection.',
        'Name collections only for a phone.',
      );
    hub.vault.checkCollections(collections ?? []);
    const network = hub.network.view();
    const { namedUrl } = hub.network;
    if (byName && !namedUrl)
      throw new ClawdiaError(
        'CONFLICT',
        'The gateway has no name on the local network.',
        'Allow the network, and leave CLAWDIA_DISCOVERY unset.',
      );
    const scopes =
      as === 'admin' ? (['operator.admin'] as const) : (['operator.read', 'operator.pairing'] as const);
    const { token, inviteId, expiresAtMs } = await hub.invites.create(caller, {
      kind: 'sign-in',
      scopes: [...scopes],
      collections: [],
      mayGrant: as === 'admin' ? undefined : (collections ?? [DEFAULT_COLLECTION]),
      lifetimeMs: TIMES.pairingToken,
    });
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
    mayEnrol: mayEnrol(context),
  }),

  'passkey.enrolOptions': (_, context) => {
    requireMayEnrol(context);
    return context.hub.passkeys.enrolmentOptions(browserOf(context), context.source.origin);
  },

  'passkey.enrol': async ({ response }, context) => {
    requireMayEnrol(context);
    await context.hub.passkeys.enrol(context.caller, browserOf(context), context.source.origin, response);
    return {};
  },

  'passkey.challenge': (action, context) =>
    context.hub.passkeys.assertionOptions(
      browserOf(context),
      context.source.origin,
      actionOf(action.method, action.params),
    ),
};
