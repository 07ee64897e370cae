import { hostname } from 'node:os';
import * as z from 'zod';
import { keyField } from '../../protocol/fields';
import type { Role } from '../../protocol/records/scopes';
import { AGENT_SURFACE } from '../../protocol/records/surface';
import { VERSION } from '../../protocol/version';
import { enrolProof } from '../../protocol/wire/proofs';
import { learn } from '../control/handshake';
import type { Connection } from '../profile/connections';
import type { Profile } from '../profile/profile';
import { expectReply, send } from '../transport/http';
import { routeTo } from '../transport/route';

/**
 * Fetches a nonce to sign. The request carries no secret, so it may be the first contact, at which the
 * gateway is pinned.
 */
export async function fetchNonce(profile: Profile, known: Connection, signal?: AbortSignal) {
  const route = await routeTo(profile, known, { sendsSecret: false, signal });
  const reply = await send(route, '/api/auth/nonce');
  const { nonce, ownerKey } = expectReply(
    reply,
    z.object({ nonce: z.string(), ownerKey: keyField.optional() }),
    route,
  );
  return {
    nonce,
    connection: await learn(profile, known, {
      product: 'clawdia',
      ownerKey,
      pin: reply.unvouchedPin,
      url: reply.url,
    }),
  };
}

/**
 * Redeems an invite or a recovery token to enrol this machine's keys, and saves the device token that is
 * issued.
 */
export async function completePairing(
  profile: Profile,
  connection: Connection,
  {
    token,
    role,
    path,
    name = hostname(),
    signal,
  }: { token: string; role: Role; path: string; name?: string; signal?: AbortSignal },
): Promise<Connection> {
  const { publicKey, ageRecipient, sign } = await profile.identities.loadOrCreate(connection.endpoint);
  const route = await routeTo(profile, connection, { signal });
  const reply = await send(route, path, ({ unvouchedPin: pin }) => ({
    token,
    devicePubkey: ageRecipient,
    capabilities: AGENT_SURFACE.caps,
    displayName: name,
    platform: process.platform,
    version: VERSION,
    device: { publicKey, pin, signature: sign(enrolProof(token, ageRecipient, pin)) },
  }));
  const { deviceJWT, ownerKey } = expectReply(
    reply,
    z.object({ deviceJWT: z.string(), ownerKey: keyField.optional() }),
    route,
  );
  const paired = await learn(profile, connection, { product: 'clawdia', ownerKey, roles: [role] });
  await profile.keep(paired, role, deviceJWT);
  return paired;
}
