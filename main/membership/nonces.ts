import { createHmac, randomBytes } from 'node:crypto';
import type { Clock } from '../platform/clock';
import { randomToken, sameSecret, verifySignature } from '../platform/keys/signing';
import { ClawdiaError } from '../protocol/errors';
import { LIMITS, TIMES } from '../protocol/limits';

/**
 * Single-use nonces that prevent the replay of proofs over HTTP. Each carries an HMAC, so issuing one stores
 * nothing, and a flood of requests for nonces cannot evict a valid one.
 */
export class Nonces {
  private readonly key = randomBytes(32);
  private readonly spent = new Map<string, number>();
  /** Nonces issued up to this time are refused, so that `spent` can drop them without allowing a replay. */
  private forgottenUntil = -Infinity;

  constructor(private readonly clock: Clock) {}

  issue(): string {
    const body = `${this.clock.now()}_${randomToken(12)}`;
    return `${body}~${this.seal(body)}`;
  }

  /** Verifies a signature over `text`, which must contain the nonce, and marks the nonce as used. */
  prove(nonce: string, publicKey: string, text: string, signature: string): void {
    const [body = ''] = nonce.split('~');
    const issuedAt = Number.parseInt(body, 10);
    const fresh =
      issuedAt > this.forgottenUntil && Math.abs(this.clock.now() - issuedAt) < TIMES.signatureWindow;
    if (!fresh || !sameSecret(nonce, `${body}~${this.seal(body)}`) || this.spent.has(body)) {
      throw new ClawdiaError(
        'DEVICE_AUTH_NONCE_MISMATCH',
        'The nonce is unknown, old or used.',
        'Get another from /api/auth/nonce.',
      );
    }
    if (!verifySignature(publicKey, text, signature)) throw badSignature();
    this.spent.set(body, issuedAt);
    for (const [oldest, at] of this.spent) {
      if (this.spent.size <= LIMITS.spentNonces) break;
      this.spent.delete(oldest);
      this.forgottenUntil = Math.max(this.forgottenUntil, at);
    }
  }

  private seal(body: string): string {
    return createHmac('sha256', this.key).update(body).digest('base64url').slice(0, 22);
  }
}

export function badSignature(): ClawdiaError {
  return new ClawdiaError(
    'DEVICE_AUTH_SIGNATURE_INVALID',
    'The device’s signature is not valid.',
    'Sign the exact text that docs/protocol.md gives.',
  );
}
