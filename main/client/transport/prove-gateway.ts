// Establishes which gateway answers at an address: by the key in its TLS certificate, or else by a signed
// nonce.

import { randomUUID } from 'node:crypto';
import * as z from 'zod';
import { provenPin } from '../../platform/network/certificate';
import { gatewayProof } from '../../protocol/wire/proofs';
import { type Connection, isHome, keyOf } from '../profile/connections';
import { exchange } from './http-exchange';
import { anotherKey, judgeCertificate, type Reached, reach } from './open-address';
import type { Opened, Route } from './route';

const proofSchema = z.lazy(() =>
  z.object({
    publicKey: z.string(),
    signature: z.string(),
    publicUrl: z.string().optional(),
  }),
);

/**
 * Has a gateway that is on loopback, or behind a proxy that terminates TLS, prove its key by signing a nonce.
 * Anybody could relay that challenge, so over TLS the signed answer must name the public URL whose
 * certificate was just verified. A gateway with no public URL is believed only if `atHome`: at the address
 * that the user added it by.
 */
export async function keyBehind(reached: Reached, atHome = false): Promise<string | undefined> {
  if (reached.problem) return undefined;
  const nonce = randomUUID();
  const proof = proofSchema.safeParse(
    (await exchange(reached, `/api/auth/identity?nonce=${nonce}`)).body,
  ).data;
  if (!proof || (reached.pin && (proof.publicUrl ?? (atHome && reached.url)) !== reached.url))
    return undefined;
  return provenPin(proof.publicKey, gatewayProof(nonce, proof.publicUrl), proof.signature);
}

/**
 * True if the user pinned a CA-issued certificate and a different one answered. The pin holds even if an
 * authority vouches for the new one.
 */
function breaksOwnPin({ pin, key }: Connection, reached: Reached): boolean {
  return Boolean(reached.pin && pin && key && pin !== key && pin !== reached.pin);
}

/** Opens an address once the gateway there has been shown to be the connection's own. */
export async function openProven(route: Route, url: string, over: AbortSignal): Promise<Opened> {
  const { connection } = route;
  const reached = await reach(route, url, over);
  const key = keyOf(connection);
  if (!key || (url === connection.url && !connection.moved)) {
    judgeCertificate(route, reached);
    return reached;
  }
  if (reached.pin === key) return { ...reached, bearer: undefined };
  if (breaksOwnPin(connection, reached) || (await keyBehind(reached, isHome(connection, url))) !== key)
    throw anotherKey(route, reached, key);
  const again = await reach(route, url, over);
  if (again.pin !== reached.pin) throw anotherKey(route, again, key);
  return again;
}
