import { createHmac } from 'node:crypto';
import { errors, type JWTPayload, jwtVerify, SignJWT } from 'jose';
import type { Clock } from '../platform/clock';
import { randomToken } from '../platform/keys/signing';
import { ClawdiaError } from '../protocol/errors';

export type TokenKind = 'device' | 'browser' | 'trusted-browser' | 'pairing' | 'sign-in' | 'recovery';

export interface Claims extends JWTPayload {
  exp: number;
  iat: number;
}

const SHORTEST_KEY_BYTES = 32;

export function newSigningKey(): string {
  return randomToken(48);
}

export function deriveFrom(secret: string, purpose: string, input = ''): string {
  return createHmac('sha256', secret).update(`clawdia/${purpose}/v1\n${input}`).digest('hex');
}

/** Signs and checks every credential: an HS256 JWT whose `kind` must be the one expected. */
export class Tokens {
  private secret!: string;
  private key!: Promise<CryptoKey>;

  constructor(
    secret: string,
    private readonly clock: Clock,
  ) {
    this.switchKey(secret);
  }

  switchKey(secret: string): void {
    if (Buffer.byteLength(secret) < SHORTEST_KEY_BYTES) {
      const message = `JWT_SIGNING_KEY is shorter than ${SHORTEST_KEY_BYTES} bytes, so it could be guessed from any token.`;
      throw new ClawdiaError('USAGE', message, 'Use the output of `openssl rand -hex 32`, or unset it.');
    }
    this.secret = secret;
    this.key = crypto.subtle.importKey('raw', Buffer.from(secret), { name: 'HMAC', hash: 'SHA-256' }, false, [
      'sign',
      'verify',
    ]);
  }

  /** Returns the signing key itself, for inclusion in an encrypted backup. */
  exportKey(): string {
    return this.secret;
  }

  /**
   * Derives a hex HMAC from the signing key. Only the key's holder can compute it, and it changes with the
   * key.
   */
  derive(purpose: string, input = ''): string {
    return deriveFrom(this.secret, purpose, input);
  }

  async sign(kind: TokenKind, claims: JWTPayload, lifetimeMs: number): Promise<string> {
    const now = this.clock.now();
    return new SignJWT({
      ...claims,
      kind,
      iat: Math.floor(now / 1000),
      exp: Math.floor((now + lifetimeMs) / 1000),
    })
      .setProtectedHeader({ alg: 'HS256' })
      .sign(await this.key);
  }

  async verify(kind: TokenKind, token: string): Promise<Claims | 'expired' | 'invalid'> {
    try {
      const { payload } = await jwtVerify<Claims>(token, await this.key, {
        algorithms: ['HS256'],
        requiredClaims: ['exp'],
        // biome-ignore lint/style/noRestrictedGlobals: the time is the given clock's, in the type that jose takes.
        currentDate: new Date(this.clock.now()),
      });
      return payload.kind === kind ? payload : 'invalid';
    } catch (error) {
      return error instanceof errors.JWTExpired && error.payload.kind === kind ? 'expired' : 'invalid';
    }
  }
}
