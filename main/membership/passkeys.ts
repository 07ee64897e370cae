import { isIP } from 'node:net';
import type { AuthenticationResponseJSON, RegistrationResponseJSON } from '@simplewebauthn/server';
import type { Clock } from '../platform/clock';
import { randomToken } from '../platform/keys/signing';
import { ClawdiaError } from '../protocol/errors';
import { TIMES } from '../protocol/limits';
import type { Actor, Audit } from '../storage/audit';
import { subjectOf } from '../storage/audit';
import type { Database } from '../storage/sql/database';
import type { Device, Devices } from './devices';

const ENROL = 'enrol a passkey';
const ELSEWHERE = 'Do this in the tray app, or with the `clawdia` command.';

type Browser = Actor & { signedInAtMs?: number };

/** True if the origin has a host name. Browsers do not allow passkeys on an IP address. */
export function allowsPasskeys(origin: string): boolean {
  const { hostname } = new URL(origin);
  return !isIP(hostname) && !hostname.startsWith('[');
}

export function passkeyRequired(message: string): ClawdiaError {
  return new ClawdiaError('PASSKEY_REQUIRED', message, ELSEWHERE);
}

/**
 * Registers and verifies WebAuthn passkeys, one for each browser. A challenge can be used once, by one
 * browser, for one action.
 */
export class Passkeys {
  private readonly challenges = new Map<string, { challenge: string; action: string; expiresAtMs: number }>();

  constructor(private readonly parts: { database: Database; devices: Devices; audit: Audit; clock: Clock }) {}

  /**
   * A passkey may be added only shortly after signing in with a link. Otherwise somebody who stole the session
   * cookie could register a passkey of their own.
   */
  mayEnrol({ signedInAtMs }: Browser): boolean {
    return signedInAtMs !== undefined && this.parts.clock.now() - signedInAtMs < TIMES.passkeyEnrolment;
  }

  async enrolmentOptions(actor: Browser, origin: string) {
    const device = this.enrolling(actor);
    const { generateRegistrationOptions } = await import('@simplewebauthn/server');
    return generateRegistrationOptions({
      rpName: 'Clawdia',
      rpID: new URL(origin).hostname,
      userName: device.displayName,
      challenge: this.challenge(device, origin, ENROL),
      authenticatorSelection: { residentKey: 'preferred', userVerification: 'required' },
    });
  }

  async enrol(actor: Browser, origin: string, response: unknown): Promise<void> {
    const { database, devices, audit } = this.parts;
    const device = this.enrolling(actor);
    const expected = this.take(device, origin, ENROL);
    const { verifyRegistrationResponse } = await import('@simplewebauthn/server');
    const result = await verifyRegistrationResponse({
      ...expected,
      response: response as RegistrationResponseJSON,
    }).catch(() => undefined);
    if (!result?.verified) throw passkeyRequired('The passkey could not be checked.');
    const { id, publicKey, counter } = result.registrationInfo.credential;
    const passkey = {
      id,
      counter,
      publicKey: Buffer.from(publicKey).toString('base64url'),
      rpId: expected.expectedRPID,
    };
    await database.write(async (tx) => {
      await devices.put(tx, { ...devices.find(device.deviceId), passkey });
      await audit.record(tx, actor, 'browser.passkey-added', subjectOf(device));
    });
  }

  async assertionOptions(device: Device, origin: string, action: string) {
    const { id } = passkeyOf(device);
    const { generateAuthenticationOptions } = await import('@simplewebauthn/server');
    return generateAuthenticationOptions({
      rpID: new URL(origin).hostname,
      allowCredentials: [{ id }],
      challenge: this.challenge(device, origin, action),
      userVerification: 'required',
    });
  }

  async assert(device: Device, origin: string, action: string, response: unknown): Promise<void> {
    const { database, devices } = this.parts;
    const expected = this.take(device, origin, action);
    const passkey = passkeyOf(device);
    const { verifyAuthenticationResponse } = await import('@simplewebauthn/server');
    const result = await verifyAuthenticationResponse({
      ...expected,
      response: response as AuthenticationResponseJSON,
      credential: { ...passkey, publicKey: new Uint8Array(Buffer.from(passkey.publicKey, 'base64url')) },
    }).catch(() => undefined);
    if (!result?.verified) throw passkeyRequired('The passkey did not confirm this action.');
    const counter = result.authenticationInfo.newCounter;
    await database.write((tx) =>
      devices.put(tx, { ...devices.find(device.deviceId), passkey: { ...passkey, counter } }),
    );
  }

  private enrolling(actor: Browser): Device {
    if (!this.mayEnrol(actor))
      throw passkeyRequired('A passkey can be added only in the first minutes after a sign-in link.');
    return this.parts.devices.find(actor.deviceId ?? '');
  }

  private challenge({ deviceId }: Device, origin: string, action: string): Uint8Array<ArrayBuffer> {
    if (!allowsPasskeys(origin)) throw passkeyRequired('Browsers offer no passkeys on an IP address.');
    const challenge = randomToken();
    this.challenges.set(deviceId, {
      challenge,
      action,
      expiresAtMs: this.parts.clock.now() + TIMES.signatureWindow,
    });
    return new Uint8Array(Buffer.from(challenge, 'base64url'));
  }

  private take({ deviceId }: Device, origin: string, action: string) {
    const issued = this.challenges.get(deviceId);
    this.challenges.delete(deviceId);
    if (issued?.action !== action || issued.expiresAtMs <= this.parts.clock.now()) {
      throw passkeyRequired('From a browser, this needs a fresh passkey confirmation of this very action.');
    }
    return {
      expectedChallenge: issued.challenge,
      expectedOrigin: origin,
      expectedRPID: new URL(origin).hostname,
    };
  }
}

function passkeyOf({ passkey }: Device) {
  if (!passkey) throw passkeyRequired('This browser has no passkey for the gateway.');
  return passkey;
}
