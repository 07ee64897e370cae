// The device authorization grant (RFC 8628), found through authorization server metadata (RFC 8414).

import * as z from 'zod';
import { POLL_INTERVAL_MS } from '../../membership/device-grant';
import type { Ask } from '../../membership/requests';
import { deviceIdOf, randomToken, sha256Hex } from '../../platform/keys/signing';
import { ClawdiaError } from '../../protocol/errors';
import { ageRecipientField, idField, keyField, labelField, signatureField } from '../../protocol/fields';
import { parseAs } from '../../protocol/json';
import { SECOND, TIMES } from '../../protocol/limits';
import { DEVICE_GRANT, OAUTH_CLIENT } from '../../protocol/pairing/user-code';
import { knownScopes, SCOPES } from '../../protocol/records/scopes';
import { AGENT_SURFACE, NO_SURFACE } from '../../protocol/records/surface';
import { enrolProof } from '../../protocol/wire/proofs';
import { asFailure } from '../calls/call';
import type { Hub } from '../hub';
import { signingKeyField } from './enrolment';
import { type App, type Exchange, readBody } from './exchange';

type Parts = Pick<Hub, 'credentials' | 'deviceGrant' | 'log' | 'network' | 'nonces'>;

const labelsSchema = z.object({
  device_name: labelField.optional(),
  platform: labelField.default(''),
  version: labelField.optional(),
});
/**
 * The extra form fields by which Clawdia's own client proves its keys. A standard OAuth client sends none.
 */
const keysSchema = z.object({
  device_key: signingKeyField,
  age_recipient: ageRecipientField,
  nonce: idField,
  signature: signatureField,
  pin: keyField.optional(),
});

const POLL_ERRORS = {
  authorization_pending: 'The owner has not decided yet.',
  slow_down: 'Add five seconds to the interval.',
  access_denied: 'The owner rejected the request.',
  expired_token: 'The code has expired.',
  invalid_grant: 'The device code is unknown or used.',
};

/** An OAuth error response (RFC 6749 section 5.2). */
class OAuthError extends Error {
  constructor(
    readonly error: string,
    description: string,
  ) {
    super(description);
  }
}

export function oauthRoutes(app: App, hub: Parts): void {
  app.get('/.well-known/oauth-authorization-server', (c) => {
    const issuer = c.env.source.origin;
    return c.json({
      issuer,
      device_authorization_endpoint: `${issuer}/oauth/device_authorization`,
      token_endpoint: `${issuer}/oauth/token`,
      grant_types_supported: [DEVICE_GRANT],
      // `response_types_supported` is omitted: the list is empty, and RFC 8414 §3.2 leaves empty lists out.
      token_endpoint_auth_methods_supported: ['none'],
      scopes_supported: ['node', ...SCOPES],
    });
  });
  app.post('/oauth/device_authorization', (c) => answer(hub, c, (form) => authorize(hub, c, form)));
  app.post('/oauth/token', (c) => answer(hub, c, (form) => exchangeCode(hub, form)));
}

async function answer(
  hub: Parts,
  c: Exchange,
  work: (form: Record<string, string>) => Promise<object>,
): Promise<Response> {
  c.header('pragma', 'no-cache');
  try {
    return c.json(await work(await readForm(c)));
  } catch (error) {
    if (error instanceof OAuthError)
      return c.json({ error: error.error, error_description: error.message }, 400);
    const { code, message, hint, status } = asFailure(hub, error, 'An OAuth request');
    const busy = status === 429 || status >= 500;
    // OAuth allows only printable ASCII in `error_description`, without double quotes or backslashes.
    const description = message.replace(/[^ !#-[\]-~]/g, "'");
    return c.json(
      {
        error: busy ? 'temporarily_unavailable' : 'invalid_request',
        error_description: description,
        code,
        hint,
      },
      busy ? 503 : status === 413 ? 413 : 400,
    );
  }
}

/**
 * Parses the form by RFC 8628 section 3.1: a repeated parameter is an error, an empty one counts as absent,
 * and an unknown one is ignored.
 */
async function readForm(c: Exchange): Promise<Record<string, string>> {
  if (!c.req.header('content-type')?.toLowerCase().startsWith('application/x-www-form-urlencoded')) {
    throw new OAuthError('invalid_request', 'The body must be application/x-www-form-urlencoded.');
  }
  const entries = [...new URLSearchParams(await readBody(c))].filter(([, value]) => value !== '');
  const form = Object.fromEntries(entries);
  if (Object.keys(form).length !== entries.length)
    throw new OAuthError('invalid_request', 'A parameter is repeated.');
  if (!form.client_id) throw new OAuthError('invalid_request', 'client_id is missing.');
  if (form.client_id !== OAUTH_CLIENT)
    throw new OAuthError('invalid_client', `The client is ${OAUTH_CLIENT}.`);
  return form;
}

function readAsk(hub: Parts, { env: { source } }: Exchange, form: Record<string, string>): Ask {
  const asked = form.scope?.split(' ').filter((scope) => scope && scope !== 'node') ?? [];
  const scopes = knownScopes(asked);
  if (scopes.length !== new Set(asked).size) throw new OAuthError('invalid_scope', 'A scope is unknown.');
  const { device_name, platform, version } = parseAs(labelsSchema, form, 'form');
  const keys = form.device_key || form.age_recipient ? parseAs(keysSchema, form, 'form') : undefined;
  if (keys) {
    hub.nonces.prove(
      keys.nonce,
      keys.device_key,
      enrolProof(keys.nonce, keys.age_recipient, keys.pin),
      keys.signature,
    );
    hub.network.checkSeen(keys.pin);
  }
  const role = scopes.length > 0 ? 'operator' : 'node';
  return {
    applicant: {
      deviceId: keys ? deviceIdOf(keys.device_key) : sha256Hex(randomToken()),
      publicKey: keys?.device_key,
      ageRecipient: keys?.age_recipient,
      displayName: device_name || 'OAuth client',
      platform,
      version,
      clientId: OAUTH_CLIENT,
      clientMode: role,
      remoteIp: source.address,
    },
    roles: [role],
    scopes,
    surface: keys && role === 'node' ? AGENT_SURFACE : NO_SURFACE,
    direct: source.direct,
  };
}

async function authorize(hub: Parts, c: Exchange, form: Record<string, string>): Promise<object> {
  const { source } = c.env;
  const { deviceCode, userCode, request } = await hub.deviceGrant.begin(readAsk(hub, c, form));
  // The approver's phone is signed in at the gateway's advertised address, so the verification page uses that
  // one, whichever address the device used.
  const { url, reachable } = hub.network.view();
  const page = `${reachable ? url : source.origin}/device`;
  return {
    device_code: deviceCode,
    user_code: userCode,
    verification_uri: page,
    verification_uri_complete: `${page}?user_code=${userCode}`,
    expires_in: TIMES.userCode / SECOND,
    interval: POLL_INTERVAL_MS / SECOND,
    request_id: request.requestId,
  };
}

async function exchangeCode(hub: Parts, form: Record<string, string>): Promise<object> {
  if (!form.grant_type) throw new OAuthError('invalid_request', 'grant_type is missing.');
  if (form.grant_type !== DEVICE_GRANT)
    throw new OAuthError('unsupported_grant_type', 'Only the device grant is supported.');
  if (!form.device_code) throw new OAuthError('invalid_request', 'device_code is missing.');
  const outcome = await hub.deviceGrant.poll(form.device_code);
  if (typeof outcome === 'string') throw new OAuthError(outcome, POLL_ERRORS[outcome]);
  const { device, request } = outcome;
  const role = request.roles.at(-1);
  if (!role) throw new ClawdiaError('INTERNAL', 'The request has no role.', 'Start again with a new code.');
  return {
    access_token: await hub.credentials.issue('device', device, role),
    token_type: 'Bearer',
    expires_in: TIMES.deviceToken / SECOND,
    scope: role === 'node' ? 'node' : request.scopes.join(' '),
    device_id: device.deviceId,
  };
}
