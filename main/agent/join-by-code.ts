// The device's side of the OAuth device authorization grant (RFC 8628). The request also carries the device's
// public keys and a signature, which binds the approval to them.
import { hostname } from 'node:os';
import * as z from 'zod';
import { fetchNonce } from '../client/joining/enrol';
import type { Connection } from '../client/profile/connections';
import type { Profile } from '../client/profile/profile';
import { expectReply, refusalIn, send } from '../client/transport/http';
import type { HttpReply } from '../client/transport/http-exchange';
import { type Route, routeTo } from '../client/transport/route';
import { sleep } from '../platform/clock';
import { ClawdiaError, type ErrorCode, hasCode } from '../protocol/errors';
import { SECOND } from '../protocol/limits';
import { checkWords } from '../protocol/pairing/check-words';
import { DEVICE_GRANT, OAUTH_CLIENT } from '../protocol/pairing/user-code';
import { VERSION } from '../protocol/version';
import { enrolProof } from '../protocol/wire/proofs';
import type { JoinOptions } from './join-options';

const link = z.string().regex(/^https?:\/\/[!-~]{1,500}$/);
const authorizationSchema = z.object({
  device_code: z.string(),
  user_code: z.string().regex(/^[\w-]{1,32}$/),
  verification_uri: link,
  verification_uri_complete: link.optional(),
  expires_in: z.number().positive().max(3600),
  /** The polling interval in seconds. RFC 8628 section 3.2 sets the default of five. */
  interval: z.number().positive().default(5),
  request_id: z.string().default(''),
});

const errorSchema = z.object({
  error: z.string(),
  error_description: z.string().default(''),
  code: z.string().optional(),
  hint: z.string().optional(),
});

export async function joinByCode(
  profile: Profile,
  known: Connection,
  options: JoinOptions,
): Promise<Connection> {
  const { clock } = profile;
  const { role, name = hostname(), signal } = options;
  const identity = await profile.identities.loadOrCreate(known.endpoint);
  const { nonce, connection } = await fetchNonce(profile, known, signal);
  const route = await routeTo(profile, connection, { signal });
  const begun = await send(
    route,
    '/oauth/device_authorization',
    ({ unvouchedPin: pin }) =>
      new URLSearchParams({
        client_id: OAUTH_CLIENT,
        scope: role === 'operator' ? 'operator.admin' : 'node',
        device_name: name,
        platform: process.platform,
        version: VERSION,
        device_key: identity.publicKey,
        age_recipient: identity.ageRecipient,
        nonce,
        pin: pin ?? '',
        signature: identity.sign(enrolProof(nonce, identity.ageRecipient, pin)),
      }),
  );
  if (begun.status !== 200) throw failure(begun, route);
  const grant = expectReply(begun, authorizationSchema, route);
  const expiresAtMs = clock.now() + grant.expires_in * SECOND;
  options.onWaiting({
    requestId: grant.request_id,
    command: `clawdia devices approve ${grant.user_code}`,
    checkWords: checkWords(identity, connection.ownerKey),
    code: {
      userCode: grant.user_code,
      verificationUri: grant.verification_uri,
      verificationUriComplete: grant.verification_uri_complete ?? grant.verification_uri,
      expiresAtMs,
    },
  });

  const form = new URLSearchParams({
    grant_type: DEVICE_GRANT,
    client_id: OAUTH_CLIENT,
    device_code: grant.device_code,
  });
  for (let interval = grant.interval; clock.now() < expiresAtMs; ) {
    await sleep(clock, interval * SECOND, signal);
    const reply = await send(route, '/oauth/token', () => form).catch((error) => {
      if (!hasCode(error, 'UNREACHABLE', 'TIMEOUT')) throw error;
    });
    const error = errorSchema.safeParse(reply?.body).data?.error;
    // RFC 8628 section 3.5: back off while the server is unreachable, and poll more slowly from then on after
    // a `slow_down`.
    if (!reply || reply.status >= 500) interval = Math.min(2 * interval, 30);
    else if (error === 'slow_down') interval += 5;
    // The code is spent, so the reply that carried the token was lost. The approval stands, and the next
    // handshake gets a token with the device's key alone.
    else if (error === 'invalid_grant') return connection;
    else if (error === undefined) {
      await profile.keep(
        connection,
        role,
        expectReply(reply, z.object({ access_token: z.string() }), route).access_token,
      );
      return connection;
    } else if (error !== 'authorization_pending') throw failure(reply, route);
  }
  throw expired();
}

function expired(): ClawdiaError {
  return new ClawdiaError('REQUEST_EXPIRED', 'The code has expired.', 'Start again for a new one.');
}

function failure(reply: HttpReply, route: Route): ClawdiaError {
  const body = errorSchema.safeParse(reply.body).data;
  if (!body) return refusalIn(reply, route);
  if (body.error === 'expired_token') return expired();
  if (body.error === 'access_denied')
    return new ClawdiaError(
      'REQUEST_REJECTED',
      'The owner rejected this machine.',
      'Ask the owner before you try again.',
    );
  return new ClawdiaError(
    (body.code ?? 'INVALID_REQUEST') as ErrorCode,
    body.error_description,
    body.hint ?? 'Run `clawdia join` again.',
  );
}
