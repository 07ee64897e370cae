import { revokedError } from '../../membership/credentials';
import {
  type Applicant,
  checkNotSuspended,
  covers,
  type Device,
  liveGrant,
  type Rights,
  rightsOf,
} from '../../membership/devices';
import { badSignature } from '../../membership/nonces';
import { redeem } from '../../membership/redemption';
import { type DeviceRequest, decidedError } from '../../membership/requests';
import { deviceIdOf, readPublicKey, verifySignature } from '../../platform/keys/signing';
import { ClawdiaError, hasCode } from '../../protocol/errors';
import { TIMES } from '../../protocol/limits';
import { allowsAll, knownScopes } from '../../protocol/records/scopes';
import { NO_SURFACE, surfaceOf } from '../../protocol/records/surface';
import { label } from '../../protocol/text/text';
import { PROTOCOL } from '../../protocol/version';
import type { ConnectParams } from '../../protocol/wire/connect';
import { connectProofs } from '../../protocol/wire/proofs';
import {
  type Caller,
  deviceCaller,
  isSharedToken,
  ownerCaller,
  proofRequired,
  sharedCaller,
  tokenMismatch,
} from '../calls/caller';
import type { RequestSource } from '../calls/request-source';
import type { Hub } from '../hub';

type Parts = Pick<
  Hub,
  | 'admission'
  | 'credentials'
  | 'devices'
  | 'invites'
  | 'network'
  | 'requests'
  | 'settings'
  | 'sharedToken'
  | 'sharedTokenGuesses'
  | 'vault'
>;

export interface Welcome {
  caller: Caller;
  method: 'owner-socket' | 'token' | 'device-token' | 'bootstrap-token' | 'device-signature';
  deviceToken?: string;
}

/**
 * Handles one `connect` request: authenticates the caller, or throws the error that the protocol specifies.
 */
export class Handshake {
  private readonly wanted: Rights;
  private readonly via: string;

  constructor(
    private readonly hub: Parts,
    private readonly source: RequestSource,
    private readonly challenge: { nonce: string; ts: number },
    private readonly params: ConnectParams,
  ) {
    this.wanted = {
      roles: [params.role],
      scopes: params.role === 'operator' ? knownScopes(params.scopes) : [],
    };
    this.via = params.client.mode === 'ui' ? 'app' : label(params.client.mode, 16);
  }

  async run(): Promise<Welcome> {
    const { minProtocol, maxProtocol, auth, role, device } = this.params;
    if (minProtocol > PROTOCOL.max || maxProtocol < PROTOCOL.min || minProtocol > maxProtocol) {
      const message = `The gateway speaks protocols ${PROTOCOL.min} to ${PROTOCOL.max}.`;
      throw new ClawdiaError('PROTOCOL_MISMATCH', message, 'Upgrade the older side.', {
        expectedProtocol: PROTOCOL.max,
      });
    }
    const applicant = device && this.prove(device);
    checkNotSuspended(this.hub.devices.get(applicant?.deviceId));
    if (!applicant && this.source.owner && role === 'operator')
      return { caller: ownerCaller(this.hub, this.via), method: 'owner-socket' };

    const token = auth.token ?? auth.deviceToken;
    const shared = token ? isSharedToken(this.hub, token, this.source) : false;
    if (token && !shared) return this.byDeviceToken(token, applicant);
    if (applicant) return this.bySignature(applicant, shared);
    if (shared && role === 'operator')
      return { caller: sharedCaller(this.wanted.scopes, this.via), method: 'token' };
    throw proofRequired();
  }

  private prove(device: NonNullable<ConnectParams['device']>): Applicant {
    const { client, clawdia } = this.params;
    const hint = 'docs/protocol.md says what to sign.';
    const publicKey = readPublicKey(device.publicKey);
    if (!publicKey || deviceIdOf(publicKey) !== device.id) {
      throw new ClawdiaError(
        'DEVICE_AUTH_DEVICE_ID_MISMATCH',
        'The device id is not the SHA-256 of its Ed25519 key.',
        hint,
      );
    }
    if (!device.nonce?.trim())
      throw new ClawdiaError('DEVICE_AUTH_NONCE_REQUIRED', 'The challenge’s nonce is missing.', hint);
    if (device.nonce !== this.challenge.nonce)
      throw new ClawdiaError('DEVICE_AUTH_NONCE_MISMATCH', 'The nonce is not this socket’s.', hint);
    if (Math.abs(device.signedAt - this.challenge.ts) > TIMES.signatureWindow) {
      throw new ClawdiaError(
        'DEVICE_AUTH_SIGNATURE_EXPIRED',
        'The signature’s time is not the challenge’s.',
        'Send the challenge’s `ts` as `signedAt`.',
      );
    }
    if (
      !connectProofs(this.params, device).some((text) => verifySignature(publicKey, text, device.signature))
    )
      throw badSignature();
    this.hub.network.checkSeen(clawdia?.pin);
    // This prevents a downgrade. A relay could hide Clawdia's handshake extension from a device, and with it
    // the certificate check, so a member that paired with an age key must always sign that key.
    const bound = this.hub.devices.member(device.id)?.ageRecipient;
    if (bound && bound !== clawdia?.ageRecipient) {
      throw new ClawdiaError(
        'DEVICE_AUTH_SIGNATURE_INVALID',
        'This device did not sign the age key that it paired with.',
        'Connect to the gateway directly.',
      );
    }
    return {
      deviceId: device.id,
      publicKey,
      ageRecipient: clawdia?.ageRecipient,
      displayName: client.displayName || label(client.id),
      platform: label(client.platform),
      deviceFamily: client.deviceFamily && label(client.deviceFamily),
      version: client.version,
      clientId: label(client.id),
      clientMode: label(client.mode),
      remoteIp: this.source.address,
    };
  }

  private async byDeviceToken(token: string, applicant: Applicant | undefined): Promise<Welcome> {
    const { credentials } = this.hub;
    const { auth, role, clawdia } = this.params;
    const code = auth.token === undefined ? 'AUTH_DEVICE_TOKEN_MISMATCH' : 'AUTH_TOKEN_MISMATCH';
    const holder = await credentials.check('device', token);
    if (holder === 'revoked' && clawdia) throw revokedError();
    if (typeof holder === 'string')
      throw tokenMismatch(code, holder === 'expired' ? 'token_expired' : undefined);
    if (!applicant && holder.device.publicKey) throw proofRequired();
    if (holder.role !== role || (applicant && applicant.deviceId !== holder.device.deviceId))
      throw tokenMismatch(code);
    if (!allowsAll(holder.grant.scopes, this.wanted.scopes)) {
      throw new ClawdiaError(
        'AUTH_SCOPE_MISMATCH',
        'The token does not cover those scopes.',
        'Connect without it to ask for them.',
        { authReason: 'scope_mismatch' },
      );
    }
    const deviceToken = credentials.isDueForRenewal(holder)
      ? await credentials.issue('device', holder.device, role)
      : token;
    return {
      caller: deviceCaller(this.hub, holder, this.via, this.wanted.scopes),
      method: 'device-token',
      deviceToken,
    };
  }

  private async bySignature(applicant: Applicant, shared: boolean): Promise<Welcome> {
    const { devices, credentials } = this.hub;
    const { auth, role } = this.params;
    const admitted = () => covers(rightsOf(devices.get(applicant.deviceId)), this.wanted);
    const invited = !admitted() && auth.bootstrapToken;
    if (invited) await this.redeem(invited, applicant);
    if (!admitted()) await this.knock(applicant);
    const device = devices.member(applicant.deviceId);
    const grant = liveGrant(device, role);
    if (!device || !grant) throw revokedError();
    return {
      caller: deviceCaller(this.hub, { device, role, grant }, this.via, this.wanted.scopes),
      method: invited ? 'bootstrap-token' : shared ? 'token' : 'device-signature',
      deviceToken: await credentials.issue('device', device, role),
    };
  }

  private async redeem(token: string, applicant: Applicant): Promise<void> {
    if (this.params.role !== 'node') {
      throw new ClawdiaError(
        'AUTH_BOOTSTRAP_TOKEN_INVALID',
        'An invite admits a node, not an operator.',
        'Connect without it to ask for an operator’s rights.',
      );
    }
    try {
      await redeem(
        this.hub,
        await this.hub.invites.check('pairing', token),
        applicant,
        surfaceOf(this.params),
      );
    } catch (error) {
      throw hasCode(error, 'INVITE_SPENT')
        ? new ClawdiaError('AUTH_BOOTSTRAP_TOKEN_INVALID', error.message, error.hint)
        : error;
    }
  }

  /**
   * Asks for the device to be approved (a "knock"), and throws the error to send back, normally
   * `PAIRING_REQUIRED`. It returns only if the device was approved in the meantime.
   */
  private async knock(applicant: Applicant): Promise<void> {
    const { devices, requests, admission } = this.hub;
    const { clawdia, role } = this.params;
    const known = devices.get(applicant.deviceId);
    if (clawdia && !clawdia.knock) {
      if (known?.revokedAtMs !== undefined) throw revokedError();
      if (known?.grants[role]) {
        throw new ClawdiaError(
          'DEVICE_REVOKED',
          'This device’s token has been voided, so it must be approved again.',
          `Run \`clawdia join\` with the gateway’s address${role === 'operator' ? ' and --operator' : ''}.`,
        );
      }
      throw new ClawdiaError(
        'DEVICE_NOT_PAIRED',
        'This device is not paired with the gateway.',
        'Run `clawdia join` with the gateway’s address.',
      );
    }
    const awaited = requests.get(clawdia?.waitingOn ?? '');
    if (awaited?.applicant.deviceId === applicant.deviceId) {
      if (awaited.state === 'rejected') throw decidedError('rejected');
      if (awaited.state === 'approved') throw revokedError();
    }
    const surface = role === 'node' ? surfaceOf(this.params) : NO_SURFACE;
    const request = await admission.knock({
      applicant,
      ...this.wanted,
      surface,
      direct: this.source.direct,
      alone: clawdia && !clawdia.waitingOn,
    });
    if (request) throw this.pairingRequired(request, devices.member(applicant.deviceId));
  }

  private pairingRequired({ requestId, applicant }: DeviceRequest, member: Device | undefined): ClawdiaError {
    const { role } = this.params;
    const held = rightsOf(member);
    const upgrade = member && {
      reason: held.roles.includes(role) ? 'scope-upgrade' : 'role-upgrade',
      approvedRoles: held.roles,
      approvedScopes: held.scopes,
    };
    return new ClawdiaError(
      'PAIRING_REQUIRED',
      'pairing required: device is not approved yet',
      `On the gateway’s machine, run: clawdia devices approve ${requestId}`,
      {
        reason: 'not-paired',
        ...upgrade,
        requestId,
        deviceId: applicant.deviceId,
        requestedRole: role,
        requestedScopes: this.wanted.scopes,
        ownerKey: this.hub.settings.current.ownerKey,
        // These three fields make OpenClaw's node keep retrying, so that it connects by itself once approved.
        recommendedNextStep: 'wait_then_retry',
        retryable: true,
        pauseReconnect: false,
      },
    );
  }
}
