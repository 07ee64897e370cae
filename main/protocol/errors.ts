import { CLOSE } from './wire/close-codes';

const INVALID = 'INVALID_REQUEST';
const UNAVAILABLE = 'UNAVAILABLE';

/** Each stable code, with its class on the control socket and its HTTP status. */
const CODES = {
  INVALID_REQUEST: [INVALID, 400],
  USAGE: [INVALID, 400],
  TOO_LARGE: [INVALID, 413],
  NOT_FOUND: [INVALID, 404],
  AMBIGUOUS: [INVALID, 400],
  CONFLICT: [INVALID, 409],
  CANCELLED: [INVALID, 400],
  MODE_DISABLED: [INVALID, 410],
  GATEWAY_TOO_OLD: [UNAVAILABLE, 501],
  BAD_REPLY: [UNAVAILABLE, 502],
  PROTOCOL_MISMATCH: [INVALID, 400],
  HOST_NOT_ALLOWED: [INVALID, 403],
  ORIGIN_NOT_ALLOWED: [INVALID, 403],
  TLS_REQUIRED: [INVALID, 403],
  PAIRING_REQUIRED: ['NOT_PAIRED', 401],
  PAIRING_PAUSED: [UNAVAILABLE, 503],
  DEVICE_IDENTITY_REQUIRED: ['NOT_PAIRED', 401],
  DEVICE_NOT_PAIRED: ['NOT_PAIRED', 401],
  AUTH_TOKEN_MISSING: [INVALID, 401],
  AUTH_TOKEN_MISMATCH: [INVALID, 401],
  AUTH_DEVICE_TOKEN_MISMATCH: [INVALID, 401],
  AUTH_BOOTSTRAP_TOKEN_INVALID: [INVALID, 401],
  AUTH_SCOPE_MISMATCH: [INVALID, 403],
  AUTH_RATE_LIMITED: [INVALID, 429],
  AUTH_PROXY_REFUSED: [INVALID, 401],
  DEVICE_AUTH_SIGNATURE_INVALID: [INVALID, 401],
  DEVICE_AUTH_SIGNATURE_EXPIRED: [INVALID, 401],
  DEVICE_AUTH_NONCE_MISMATCH: [INVALID, 401],
  DEVICE_AUTH_NONCE_REQUIRED: [INVALID, 401],
  DEVICE_AUTH_DEVICE_ID_MISMATCH: [INVALID, 401],
  DEVICE_REVOKED: [INVALID, 401],
  DEVICE_SUSPENDED: [INVALID, 401],
  CERTIFICATE_MISMATCH: [INVALID, 401],
  CERTIFICATE_UNTRUSTED: [INVALID, 401],
  OWNER_CHANGED: [INVALID, 409],
  MISSING_SCOPE: ['FORBIDDEN', 403],
  FORBIDDEN: ['FORBIDDEN', 403],
  APPROVAL_DENIED: [INVALID, 403],
  PASSKEY_REQUIRED: ['FORBIDDEN', 403],
  REQUEST_UNKNOWN: [INVALID, 404],
  REQUEST_EXPIRED: [INVALID, 410],
  REQUEST_REJECTED: [INVALID, 410],
  REQUEST_APPROVED: [INVALID, 409],
  REQUEST_REPLACED: [INVALID, 410],
  CHECK_WORDS_DIFFER: [INVALID, 409],
  INVITE_SPENT: [INVALID, 410],
  LIMIT_REACHED: [UNAVAILABLE, 429],
  VAULT_NOT_SET_UP: [INVALID, 409],
  VAULT_NO_ACCESS: ['FORBIDDEN', 403],
  VAULT_NOT_OWNER: ['FORBIDDEN', 403],
  VAULT_STALE: [INVALID, 409],
  VAULT_REKEY_DUE: [INVALID, 409],
  VAULT_PROTECTED: [INVALID, 409],
  VAULT_RULE: [INVALID, 409],
  VAULT_FORGED_LOG: [INVALID, 400],
  VAULT_FORGED_ENTRY: [INVALID, 400],
  VAULT_FORGED_KEY: [INVALID, 400],
  VAULT_FORGED_DOCUMENT: [INVALID, 400],
  VAULT_UNPROVEN: [INVALID, 409],
  VAULT_NO_COPY: [INVALID, 404],
  VAULT_COPY_EXPIRED: [INVALID, 410],
  VAULT_ROLLBACK: [INVALID, 409],
  BROKER_UNAVAILABLE: [UNAVAILABLE, 503],
  BROKER_REFUSED: ['FORBIDDEN', 403],
  UPSTREAM_FAILED: [UNAVAILABLE, 502],
  NO_ELIGIBLE_DEVICE: [UNAVAILABLE, 409],
  NODE_ERROR: [UNAVAILABLE, 503],
  SSH_FAILED: [UNAVAILABLE, 503],
  KEYCHAIN_LOCKED: [UNAVAILABLE, 503],
  KEYCHAIN_UNAVAILABLE: [UNAVAILABLE, 503],
  UNSUPPORTED: [UNAVAILABLE, 501],
  TPM_UNAVAILABLE: [UNAVAILABLE, 503],
  STORE_DAMAGED: [UNAVAILABLE, 500],
  STORE_TOO_NEW: [UNAVAILABLE, 500],
  STORAGE_FAILED: [UNAVAILABLE, 500],
  GATEWAY_RUNNING: [UNAVAILABLE, 409],
  PORT_UNAVAILABLE: [UNAVAILABLE, 503],
  UNREACHABLE: [UNAVAILABLE, 503],
  DISCONNECTED: [UNAVAILABLE, 503],
  TIMEOUT: [UNAVAILABLE, 504],
  INTERNAL: [UNAVAILABLE, 500],
} as const;

export type ErrorCode = keyof typeof CODES;

export interface WireError {
  code: string;
  message: string;
  details?: Record<string, unknown>;
}

/** A failure with a stable code, its cause as the message, and the next step as the hint. */
export class ClawdiaError extends Error {
  constructor(
    readonly code: ErrorCode,
    message: string,
    /** The next step. It is empty only in an error from another product's gateway, which sends none. */
    readonly hint: string,
    readonly details: Record<string, unknown> = {},
  ) {
    super(message);
  }

  /** The wire class and HTTP status. An unknown code from another product's gateway counts as `INTERNAL`. */
  private get classes(): readonly [string, number] {
    return Object.hasOwn(CODES, this.code) ? CODES[this.code] : CODES.INTERNAL;
  }

  get status(): number {
    return this.classes[1];
  }

  toWire(): WireError {
    const details = { ...this.details, code: this.code, hint: this.hint || undefined };
    return { code: this.classes[0], message: this.message, details };
  }

  /** The error in the shape that HTTP bodies and `--json` output use. */
  toBody() {
    return {
      error: { ...this.details, code: this.code, message: this.message, hint: this.hint || undefined },
    };
  }

  static fromWire({ code, message, details = {} }: WireError): ClawdiaError {
    const fallback = code === 'NOT_PAIRED' ? 'PAIRING_REQUIRED' : code;
    const stable = typeof details.code === 'string' ? details.code : fallback;
    const hint = typeof details.hint === 'string' ? details.hint : '';
    return new ClawdiaError(stable as ErrorCode, message, hint, details);
  }

  static fromFault({ code, message, hint }: { code: string; message: string; hint?: string }): ClawdiaError {
    return new ClawdiaError(code as ErrorCode, message, hint ?? '');
  }

  static from(error: unknown): ClawdiaError {
    if (error instanceof ClawdiaError) return error;
    return new ClawdiaError('INTERNAL', messageOf(error), 'Run `clawdia doctor`, then try again.');
  }
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

export function hasCode(error: unknown, ...codes: ErrorCode[]): error is ClawdiaError & { code: ErrorCode } {
  return error instanceof ClawdiaError && codes.includes(error.code);
}

/** The `ENOENT`-style code of a system error, if it is one. */
export function systemCode(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | null)?.code;
  return typeof code === 'string' ? code : undefined;
}

/**
 * True if the error is not the gateway's own answer: it is off, unreachable, or another host has its address.
 */
export function isAway(error: unknown): boolean {
  return (
    !isCutOff(error) &&
    hasCode(
      error,
      'UNREACHABLE',
      'TIMEOUT',
      'DISCONNECTED',
      'SSH_FAILED',
      'CERTIFICATE_MISMATCH',
      'CERTIFICATE_UNTRUSTED',
    )
  );
}

/** True where the gateway has said that this machine's credential no longer stands. */
export function isCutOff(error: unknown): boolean {
  return (
    hasCode(
      error,
      'DEVICE_REVOKED',
      'DEVICE_SUSPENDED',
      'DEVICE_NOT_PAIRED',
      'PAIRING_REQUIRED',
      'AUTH_TOKEN_MISMATCH',
      'AUTH_DEVICE_TOKEN_MISMATCH',
    ) ||
    (hasCode(error, 'DISCONNECTED') && error.details.closeCode === CLOSE.removed)
  );
}

/** True for an error that retrying cannot fix, so that a person has to act. */
export function needsAttention({ code, details }: ClawdiaError): boolean {
  if (code === 'SSH_FAILED') return /^(unknown-host|changed-key|revoked-key)$/.test(String(details.reason));
  if (code === 'TPM_UNAVAILABLE') return details.reason === 'other-tpm';
  if (code === 'AUTH_RATE_LIMITED' || code === 'DEVICE_SUSPENDED' || details.searched) return false;
  return /^(AUTH_|DEVICE_|CERTIFICATE_|STORE_|PAIRING_REQUIRED|REQUEST_|OWNER_|PROTOCOL_|TLS_|HOST_|INVALID_|FORBIDDEN)/.test(
    code,
  );
}
