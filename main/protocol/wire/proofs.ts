// The exact text under every signature that a device or an owner makes, outside the vault's log.

interface SignedConnect {
  client: { id: string; mode: string; platform: string; deviceFamily?: string };
  role: string;
  scopes: string[];
  auth: { token?: string; deviceToken?: string; bootstrapToken?: string };
  clawdia?: { ageRecipient: string; pin?: string };
}

/**
 * Returns the texts that a `connect` signature may cover: OpenClaw's v3 and v2, or only Clawdia's own if the
 * `clawdia` block is present. A relay therefore cannot strip the block and keep the signature valid.
 */
export function connectProofs(
  { client, role, scopes, auth, clawdia }: SignedConnect,
  device: { id: string; signedAt: number; nonce?: string },
): [string, ...string[]] {
  const token = auth.token ?? auth.deviceToken ?? auth.bootstrapToken ?? '';
  const v2 = [
    device.id,
    client.id,
    client.mode,
    role,
    scopes.join(','),
    device.signedAt,
    token,
    device.nonce,
  ];
  const v3 = [...v2, folded(client.platform), folded(client.deviceFamily)];
  if (clawdia) return [['clawdia/connect/v1', ...v3, clawdia.ageRecipient, clawdia.pin].join('|')];
  return [['v3', ...v3].join('|'), ['v2', ...v2].join('|')];
}

function folded(text = ''): string {
  return text.trim().replace(/[A-Z]/g, (letter) => letter.toLowerCase());
}

function statement(purpose: string, ...fields: (string | undefined)[]): string {
  return `clawdia/${purpose}/v1\n${JSON.stringify(fields.map((field) => field ?? ''))}`;
}

/** Binds a device's keys, and the certificate it saw, to an invite's token or to a gateway's nonce. */
export function enrolProof(once: string, ageRecipient: string, pin: string | undefined): string {
  return statement('enrol', once, ageRecipient, pin);
}

export function linkProof(nonce: string, pin: string | undefined): string {
  return statement('link', nonce, pin);
}

export function httpProof(nonce: string, method: string, path: string): string {
  return statement('http', nonce, method, path);
}

export function recoveryProof(nonce: string, deviceId: string, pin: string | undefined): string {
  return statement('recover', nonce, deviceId, pin);
}

/** The text that a gateway signs to prove its key when the TLS certificate does not show that key. */
export function gatewayProof(nonce: string, publicUrl: string | undefined): string {
  return statement('gateway', nonce, publicUrl);
}

export interface StartOrder {
  sessionId: string;
  deviceId: string;
  /** A nonce that the device makes for each link, so that an order cannot be replayed on another link. */
  linkNonce: string;
  harness: string;
  prompt: string;
  timeoutMs: number;
  keepRunning?: boolean;
}

export function startProof({
  sessionId,
  deviceId,
  linkNonce,
  harness,
  prompt,
  timeoutMs,
  keepRunning,
}: StartOrder): string {
  return statement(
    keepRunning ? 'session-start-kept' : 'session-start',
    sessionId,
    deviceId,
    linkNonce,
    harness,
    prompt,
    String(timeoutMs),
  );
}
