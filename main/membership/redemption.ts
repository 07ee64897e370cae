import { ClawdiaError } from '../protocol/errors';
import { allowsAll } from '../protocol/records/scopes';
import { type Surface, scopesToApprove } from '../protocol/records/surface';
import type { Admission } from './admission';
import type { Applicant, Device, Rights } from './devices';
import { type Invite, type Invites, issuerOf } from './invites';

export function rightsGivenBy({ scopes }: Invite): Rights {
  return { roles: [scopes.length > 0 ? 'operator' : 'node'], scopes };
}

/** Spends an invite and admits its bearer, in one transaction. */
export function redeem(
  { admission, invites }: { admission: Admission; invites: Invites },
  invite: Invite,
  applicant: Applicant,
  surface: Surface,
): Promise<Device> {
  return admission.admit(issuerOf(invite), async (tx) => {
    if (invite.onlyFor && invite.onlyFor !== applicant.deviceId) {
      throw new ClawdiaError(
        'AUTH_BOOTSTRAP_TOKEN_INVALID',
        'That token was made for another device.',
        'Get one on this machine.',
      );
    }
    await invites.spend(tx, invite);
    // If the issuer could not approve the node's commands, the device is admitted without its surface, which
    // then needs an approval of its own.
    const mayApprove = allowsAll(invite.issuer.scopes, scopesToApprove(surface.commands));
    return {
      applicant,
      rights: rightsGivenBy(invite),
      surface: mayApprove ? surface : undefined,
      access: {
        collections: invite.collections,
        use: invite.use ?? [],
        offered: true,
        reveals: invite.reveals ?? [],
      },
      inviteId: invite.inviteId,
      via: invite.kind === 'recovery' ? 'recovery' : 'invite',
    };
  });
}
