import type { IncomingMessage } from 'node:http';
import { type Holder, revokedError } from '../../membership/credentials';
import {
  checkNotSuspended,
  type Device,
  type Grant,
  grantLimitOf,
  liveGrant,
} from '../../membership/devices';
import { sameSecret } from '../../platform/keys/signing';
import { addressGroup } from '../../platform/network/addresses';
import { ClawdiaError } from '../../protocol/errors';
import { allowsAll, type Role, type Scope } from '../../protocol/records/scopes';
import { shortId } from '../../protocol/text/text';
import type { Actor } from '../../storage/audit';
import type { Services } from '../services';
import type { RequestSource } from './request-source';

/** An authenticated caller. */
export interface Caller extends Actor {
  kind: 'owner' | 'shared' | 'device' | 'browser';
  role: Role;
  /** For a browser: when its session began, if it began with a sign-in link and not a renewal. */
  signedInAtMs?: number;
  confirm(): void;
}

export function looksLikeJwt(text: string): boolean {
  return /^eyJ[\w-]*\.[\w-]*\.[\w-]*$/.test(text);
}

/** Returns the JWT that a client offered as one of its WebSocket subprotocols, if any. */
export function offeredToken({ headers }: IncomingMessage): string | undefined {
  return headers['sec-websocket-protocol']
    ?.split(',')
    .map((name) => name.trim())
    .find(looksLikeJwt);
}

export function ownerCaller({ vault }: Pick<Services, 'vault'>, via: string): Caller {
  return {
    kind: 'owner',
    role: 'operator',
    name: 'owner',
    via,
    scopes: ['operator.admin'],
    deviceId: vault.localDeviceId,
    confirm() {},
  };
}

export function sharedCaller(scopes: Scope[], via: string): Caller {
  return { kind: 'shared', role: 'operator', name: 'shared token', via, scopes, confirm() {} };
}

export function isSharedToken(
  { sharedToken, sharedTokenGuesses }: Pick<Services, 'sharedToken' | 'sharedTokenGuesses'>,
  token: string,
  { address }: RequestSource,
): boolean {
  // A JWT here is a device's token, perhaps stale, and not a guess at the shared token. It must not count
  // against the address's rate limit.
  if (!sharedToken || (looksLikeJwt(token) && !looksLikeJwt(sharedToken))) return false;
  return sharedTokenGuesses.attempt(addressGroup(address), () => sameSecret(token, sharedToken));
}

/**
 * Builds the caller for a device. Its `confirm` looks the grant up on every call, so a revocation takes
 * effect as soon as it commits.
 */
export function deviceCaller(
  { devices }: Pick<Services, 'devices'>,
  { device, role, grant }: { device: Device; role: Role; grant: Grant },
  via: string,
  scopes = grant.scopes,
): Caller {
  const { deviceId } = device;
  return {
    kind: 'device',
    role,
    name: `${device.displayName} (${shortId(deviceId)})`,
    via,
    scopes,
    deviceId,
    confirm() {
      const now = liveGrant(devices.get(deviceId), role);
      if (!now) throw revokedError();
      checkNotSuspended(devices.get(deviceId));
      if (now.tokenId !== grant.tokenId || !allowsAll(now.scopes, scopes)) throw tokenMismatch();
    },
  };
}

export function browserCaller(services: Pick<Services, 'clock' | 'devices'>, holder: Holder): Caller {
  const caller = deviceCaller(services, holder, 'browser');
  return {
    ...caller,
    kind: 'browser',
    mayGrant: grantLimitOf(holder.device),
    signedInAtMs: holder.fromLink ? holder.issuedAtMs : undefined,
    confirm() {
      caller.confirm();
      if (services.clock.now() >= holder.expiresAtMs) throw notSignedIn();
    },
  };
}

export function notSignedIn(): ClawdiaError {
  return new ClawdiaError(
    'AUTH_TOKEN_MISSING',
    'You are not signed in.',
    'Send a token, or open a sign-in link from the app or `clawdia open`.',
  );
}

export function tokenMismatch(
  code: 'AUTH_TOKEN_MISMATCH' | 'AUTH_DEVICE_TOKEN_MISMATCH' = 'AUTH_TOKEN_MISMATCH',
  authReason = 'token_mismatch',
): ClawdiaError {
  const message =
    authReason === 'token_expired'
      ? 'The token has expired.'
      : 'The gateway does not accept this token: it is wrong, or has been rotated or revoked.';
  return new ClawdiaError(
    code,
    message,
    'Run `clawdia join` with the gateway’s address, which drops the token and asks again. Add --operator if this machine manages the gateway.',
    {
      authReason,
      canRetryWithDeviceToken: false,
      recommendedNextStep: 'update_auth_credentials',
    },
  );
}

/**
 * Returns the member that a device token belongs to. Throws if the token is invalid or expired, or the device
 * is revoked or suspended.
 */
export async function requireHolder(
  { credentials }: Pick<Services, 'credentials'>,
  token: string,
): Promise<Holder> {
  const holder = await credentials.check('device', token);
  if (holder === 'revoked') throw revokedError();
  if (typeof holder === 'string')
    throw tokenMismatch('AUTH_TOKEN_MISMATCH', holder === 'expired' ? 'token_expired' : undefined);
  checkNotSuspended(holder.device);
  return holder;
}

export function proofRequired(): ClawdiaError {
  return new ClawdiaError(
    'DEVICE_IDENTITY_REQUIRED',
    'This needs a proof by the device’s signing key.',
    'docs/protocol.md says what to sign.',
  );
}
