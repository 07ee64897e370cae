import {
  type PublicKeyCredentialCreationOptionsJSON,
  startAuthentication,
  startRegistration,
  WebAuthnError,
} from '@simplewebauthn/browser';
import { ClawdiaError } from '../../main/protocol/errors';
import type { Api } from '../../main/protocol/methods/table';
import { fetchJson } from './link';

const ELSEWHERE = 'Do this in the Clawdia app, or with the clawdia command.';

function refused(error: unknown): never {
  if (!(error instanceof WebAuthnError || error instanceof DOMException)) throw error;
  throw new ClawdiaError(
    'PASSKEY_REQUIRED',
    'The passkey was not used: it was cancelled, or the browser allows none here.',
    ELSEWHERE,
  );
}

export async function addPasskey(api: Api): Promise<void> {
  const optionsJSON = (await api.call('passkey.enrolOptions', {})) as PublicKeyCredentialCreationOptionsJSON;
  const response = await startRegistration({ optionsJSON }).catch(refused);
  await api.call('passkey.enrol', { response });
}

/** Gets a passkey assertion for exactly this call. A newly signed-in browser enrols its passkey first. */
export async function assertionFor(api: Api, method: string, params: unknown) {
  const { possible, enrolled, mayEnrol } = await api.call('passkey.status', {});
  if (!possible || !window.PublicKeyCredential) {
    throw new ClawdiaError(
      'PASSKEY_REQUIRED',
      'From a browser this needs a passkey, and browsers allow none at this address.',
      ELSEWHERE,
    );
  }
  if (!enrolled && !mayEnrol) {
    throw new ClawdiaError(
      'PASSKEY_REQUIRED',
      'From a browser this needs a passkey, which can be added only just after signing in.',
      `Sign in with a new link. ${ELSEWHERE}`,
    );
  }
  if (!enrolled) await addPasskey(api);
  return startAuthentication({ optionsJSON: await api.call('passkey.challenge', { method, params }) }).catch(
    refused,
  );
}

export async function renewSignIn(): Promise<void> {
  const assertion = await startAuthentication({
    optionsJSON: await fetchJson('/api/auth/renew-options', {}),
  }).catch(refused);
  await fetchJson('/api/auth/renew', { assertion });
}
