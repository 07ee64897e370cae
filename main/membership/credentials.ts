// A token is good only while the grant that it names stands, so a revoke needs no list of tokens.

import type { Clock } from '../platform/clock';
import { ClawdiaError } from '../protocol/errors';
import { TIMES } from '../protocol/limits';
import { ROLES, type Role } from '../protocol/records/scopes';
import { type Device, type Devices, type Grant, liveGrant } from './devices';
import type { TokenKind, Tokens } from './tokens';

const LIFETIMES = {
  device: TIMES.deviceToken,
  browser: TIMES.browserSession,
  'trusted-browser': TIMES.trustedBrowser,
} satisfies Partial<Record<TokenKind, number>>;
type MemberTokenKind = keyof typeof LIFETIMES;

/** The result of checking a valid token: the member, role and grant that it stands for. */
export interface Holder {
  device: Device;
  role: Role;
  grant: Grant;
  issuedAtMs: number;
  expiresAtMs: number;
  /** The session began with a sign-in link, not with a renewal. */
  fromLink: boolean;
}

export function revokedError(): ClawdiaError {
  return new ClawdiaError(
    'DEVICE_REVOKED',
    'The owner has revoked this device.',
    'To ask again, run `clawdia join` with the gateway’s address.',
  );
}

/**
 * Issues and checks members' tokens. No token is stored: each names its grant, and is valid while that is.
 */
export class Credentials {
  constructor(
    private readonly tokens: Tokens,
    private readonly devices: Devices,
    private readonly clock: Clock,
  ) {}

  issue(kind: MemberTokenKind, device: Device, role: Role, fromLink = false): Promise<string> {
    const grant = liveGrant(device, role);
    if (!grant) throw revokedError();
    return this.tokens.sign(
      kind,
      { sub: device.deviceId, role, jti: grant.tokenId, ...(fromLink && { fromLink }) },
      LIFETIMES[kind],
    );
  }

  async check(kind: MemberTokenKind, token: string): Promise<Holder | 'expired' | 'revoked' | 'invalid'> {
    const claims = await this.tokens.verify(kind, token);
    if (typeof claims === 'string') return claims;
    const device = this.devices.get(claims.sub);
    const role = ROLES.find((known) => known === claims.role);
    if (!device || !role) return 'invalid';
    const grant = liveGrant(device, role);
    // A suspended browser's token counts as revoked, so it appears signed out. A suspended machine's token
    // passes here, so that it can be told of the suspension and keep retrying.
    if (!grant || (device.suspended && kind !== 'device')) return 'revoked';
    if (grant.tokenId !== claims.jti) return 'invalid';
    return {
      device,
      role,
      grant,
      issuedAtMs: claims.iat * 1000,
      expiresAtMs: claims.exp * 1000,
      fromLink: claims.fromLink === true,
    };
  }

  /**
   * True in the second half of a device token's lifetime. After a renewal, the old token works until it
   * expires.
   */
  isDueForRenewal({ expiresAtMs }: Holder): boolean {
    return expiresAtMs - this.clock.now() < TIMES.deviceToken / 2;
  }
}
