import * as z from 'zod';
import type { Applicant } from '../../membership/devices';
import type { Invite } from '../../membership/invites';
import { badSignature } from '../../membership/nonces';
import { redeem, rightsGivenBy } from '../../membership/redemption';
import { deviceIdOf, readPublicKey, sha256Hex, verifySignature } from '../../platform/keys/signing';
import { ClawdiaError } from '../../protocol/errors';
import {
  ageRecipientField,
  idField,
  keyField,
  labelField,
  signatureField,
  tokenField,
} from '../../protocol/fields';
import { parseAs } from '../../protocol/json';
import { TIMES } from '../../protocol/limits';
import { surfaceFields } from '../../protocol/records/surface';
import { enrolProof, gatewayProof, recoveryProof } from '../../protocol/wire/proofs';
import { gatewayActor } from '../../storage/audit';
import { isSetUp, notSetUp } from '../../vault/state';
import type { Hub } from '../hub';
import { modeDisabled } from '../mode';
import { type App, type Exchange, readJson } from './exchange';

type Parts = Pick<
  Hub,
  'admission' | 'credentials' | 'instance' | 'invites' | 'network' | 'nonces' | 'settings' | 'vault'
>;

/** A public key in canonical base64url. The same 32 bytes have four encodings, and only one is accepted. */
export const signingKeyField = keyField.refine(
  (key) => readPublicKey(key) === key,
  'is not in its normal form',
);

const completionSchema = z.object({
  token: tokenField,
  devicePubkey: ageRecipientField,
  capabilities: surfaceFields.caps,
  displayName: labelField.optional(),
  platform: labelField.default(''),
  version: labelField.optional(),
  /**
   * Sent by Clawdia's own client: its signing key, and its signature over the token, the age key and the pin
   * of the certificate that it saw.
   */
  device: z
    .object({ publicKey: signingKeyField, signature: signatureField, pin: keyField.optional() })
    .optional(),
});

const recoverySchema = z.object({
  nonce: idField,
  deviceId: idField,
  signingKey: keyField,
  signature: signatureField,
  pin: keyField.optional(),
});

/** Adds the routes by which a new device joins, with an invite's token or with a recovery key. */
export function enrolmentRoutes(app: App, hub: Parts): void {
  app.get('/api/auth/nonce', (c) =>
    c.json({
      nonce: hub.nonces.issue(),
      ownerKey: hub.settings.current.ownerKey,
      instance: hub.instance,
    }),
  );
  app.get('/api/auth/identity', (c) => {
    const { key, publicUrl } = hub.network;
    const nonce = parseAs(idField, c.req.query('nonce'), 'nonce');
    return c.json({ ...key.sign(gatewayProof(nonce, publicUrl)), publicUrl });
  });
  app.post('/api/auth/pair-complete', (c) => complete(hub, c, 'pairing'));
  app.post('/api/auth/recover-complete', (c) => complete(hub, c, 'recovery'));

  app.post('/api/auth/recover', async (c) => {
    const { vault, nonces, network, invites } = hub;
    if (!vault.enabled) throw modeDisabled();
    const { nonce, deviceId, signingKey, signature, pin } = parseAs(
      recoverySchema,
      await readJson(c),
      'body',
    );
    if (!isSetUp(vault.store.state)) throw notSetUp();
    const confirm = () => {
      const key = vault.recoveryKey(signingKey);
      if (key) return key;
      throw new ClawdiaError(
        'AUTH_TOKEN_MISMATCH',
        'That is not a recovery key of this vault.',
        'Check the gateway’s address, and that the key has not been revoked.',
      );
    };
    const { recipient: recoveryKey, vouched = false } = confirm();
    nonces.prove(nonce, signingKey, recoveryProof(nonce, deviceId, pin), signature);
    network.checkSeen(pin);
    const { token, expiresAtMs } = await invites.create(
      { ...gatewayActor('recovery'), name: 'recovery key', recoveryKey, confirm },
      {
        kind: 'recovery',
        scopes: ['operator.admin'],
        collections: [],
        onlyFor: deviceId,
        lifetimeMs: TIMES.recoveryToken,
      },
    );
    return c.json({ token, expiresAt: new Date(expiresAtMs).toISOString(), vouched });
  });
}

async function complete(hub: Parts, c: Exchange, kind: Invite['kind']): Promise<Response> {
  const { source } = c.env;
  const { token, devicePubkey, capabilities, displayName, platform, version, device } = parseAs(
    completionSchema,
    await readJson(c),
    'body',
  );
  const invite = await hub.invites.check(kind, token);
  if (
    device &&
    !verifySignature(device.publicKey, enrolProof(token, devicePubkey, device.pin), device.signature)
  )
    throw badSignature();
  hub.network.checkSeen(device?.pin);
  // A client without a signing key does not prove that it holds the age key that it names. Its id therefore
  // also depends on the invite, so that naming a member's age key cannot give it that member's id.
  const deviceId = device ? deviceIdOf(device.publicKey) : sha256Hex(`${invite.inviteId}\n${devicePubkey}`);
  const applicant: Applicant = {
    deviceId,
    publicKey: device?.publicKey,
    ageRecipient: devicePubkey,
    displayName: displayName || 'Invited device',
    platform,
    version,
    clientId: 'node-host',
    clientMode: 'node',
    remoteIp: source.address,
  };
  const admitted = await redeem(hub, invite, applicant, { caps: capabilities, commands: [] });
  const [role = 'node'] = rightsGivenBy(invite).roles;
  return c.json({
    deviceId,
    deviceJWT: await hub.credentials.issue('device', admitted, role),
    ownerKey: hub.settings.current.ownerKey,
  });
}
