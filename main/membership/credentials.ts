import type { Clock } from '../platform/clock';
import { ClawdiaError } from '../protocol/errors';
import { TIMES } from '../protocol/limits';
import { ROLES, type Role } from '../protocol/scopes';
import { type Device, type Devices, type Grant, liveGrant } from './devices';
import type { TokenKind, Tokens } from './tokens';

const LIFETIMES = {
  device: TIMES.deviceToken,
  browser: TIMES.browserSession,
  'trusted-browser': TIMES.trustedBrowser,
} satisfies Partial<Record<TokenKind, number>>;
type MemberTokenKind = keyof typeof LIFETIMES;

/** A token that is good now, and the member that it stands for. */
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

/** Members' tokens. None is stored: each names its grant, and is good while that grant stands. */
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
    // A browser is simply signed out meanwhile. A machine is told, so that it keeps trying.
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

  /** A device token is renewed in the second half of its life. The old one lasts until it lapses. */
  isDueForRenewal({ expiresAtMs }: Holder): boolean {
    return expiresAtMs - this.clock.now() < TIMES.deviceToken / 2;
  }
}
