import * as z from 'zod';
import type { Clock } from '../platform/clock';
import { Signal } from '../platform/emitter';
import { randomToken, sha256Hex } from '../platform/keys/signing';
import { ClawdiaError } from '../protocol/errors';
import { LIMITS } from '../protocol/limits';
import { SCOPES } from '../protocol/records/scopes';
import { findNamed } from '../protocol/text/find-named';
import { label } from '../protocol/text/text';
import type { Actor, Audit } from '../storage/audit';
import type { Database, Transaction } from '../storage/sql/database';
import { Records } from '../storage/sql/records';
import type { Tokens } from './tokens';

const inviteSchema = z.object({
  /** A hash of the token's `jti`. */
  inviteId: z.string(),
  kind: z.enum(['pairing', 'sign-in', 'recovery']),
  issuer: z.object({
    name: z.string(),
    deviceId: z.string().optional(),
    recoveryKey: z.string().optional(),
    scopes: z.array(z.enum(SCOPES)),
  }),
  /** The operator scopes that it gives. With none, it admits a node. */
  scopes: z.array(z.enum(SCOPES)),
  collections: z.array(z.string()),
  use: z.array(z.string()).optional(),
  /** The protected keys that its maker was told it would give to read, as `collection/name`. */
  reveals: z.array(z.string()).optional(),
  /** For a sign-in link: the collections that the browser may hand out. */
  mayGrant: z.array(z.string()).optional(),
  /** The only device that may use it. */
  onlyFor: z.string().optional(),
  expiresAtMs: z.number(),
});
export type Invite = z.output<typeof inviteSchema>;

export type Offer = Pick<
  Invite,
  'kind' | 'scopes' | 'collections' | 'use' | 'reveals' | 'mayGrant' | 'onlyFor'
> & {
  lifetimeMs: number;
  claims?: Record<string, unknown>;
};

const NOUN = { pairing: 'invite', 'sign-in': 'sign-in link', recovery: 'recovery token' };

function spent(kind: Invite['kind'], how: string): ClawdiaError {
  const command = { pairing: 'invite', 'sign-in': 'open', recovery: 'recover' }[kind];
  return new ClawdiaError(
    'INVITE_SPENT',
    `That ${NOUN[kind]} ${how}.`,
    `Get another from the app, or with \`clawdia ${command}\`.`,
  );
}

/**
 * Manages single-use tokens that admit their bearer: invites, sign-in links and recovery tokens. A token is
 * valid only while its row exists, and using or cancelling it deletes the row.
 */
export class Invites {
  readonly changed = new Signal();

  private constructor(
    private readonly records: Records<Invite>,
    private readonly parts: { database: Database; tokens: Tokens; audit: Audit; clock: Clock },
  ) {}

  static async load(parts: Invites['parts']): Promise<Invites> {
    return new Invites(await Records.load(parts.database, 'invites', inviteSchema), parts);
  }

  open(): Invite[] {
    return this.records.all().filter(({ expiresAtMs }) => expiresAtMs > this.parts.clock.now());
  }

  create(actor: Actor, { lifetimeMs, claims, ...offer }: Offer): Promise<Invite & { token: string }> {
    const { database, tokens, audit, clock } = this.parts;
    return database.write(async (tx) => {
      if (this.open().length >= LIMITS.invites) {
        throw new ClawdiaError(
          'LIMIT_REACHED',
          `${LIMITS.invites} invites are open.`,
          'Cancel some, or let them lapse.',
        );
      }
      const jti = randomToken(12);
      const token = await tokens.sign(offer.kind, { ...claims, jti }, lifetimeMs);
      const { name, deviceId, recoveryKey } = actor;
      const issuer = { name, deviceId, recoveryKey, scopes: [...actor.scopes] };
      const invite = { ...offer, inviteId: idOf(jti), issuer, expiresAtMs: clock.now() + lifetimeMs };
      await this.cancelAll(tx, ({ expiresAtMs }) => expiresAtMs <= clock.now());
      await this.records.put(tx, invite.inviteId, invite);
      await audit.record(
        tx,
        actor,
        'invite.created',
        { id: invite.inviteId, name: NOUN[offer.kind] },
        [
          ...offer.scopes,
          ...offer.collections,
          ...(offer.use ?? []).map((name) => `use of ${name}`),
          ...(offer.mayGrant ?? []),
        ].join(', '),
      );
      return { ...invite, token };
    });
  }

  /** Verifies a token and returns its open invite, without spending it. Throws if it cannot be used. */
  async check(kind: Invite['kind'], token: string): Promise<Invite> {
    const claims = await this.parts.tokens.verify(kind, token);
    if (claims === 'expired') throw spent(kind, 'has expired');
    if (claims === 'invalid') {
      throw new ClawdiaError(
        'AUTH_BOOTSTRAP_TOKEN_INVALID',
        `That ${NOUN[kind]} was not made by this gateway.`,
        'Copy all of it again, or get another.',
      );
    }
    return this.require(kind, idOf(claims.jti ?? ''));
  }

  /**
   * Deletes an invite, or throws if it is gone. If several transactions spend one invite, only the first
   * succeeds.
   */
  async spend(tx: Transaction, { kind, inviteId }: Invite): Promise<void> {
    this.require(kind, inviteId);
    await this.cancelAll(tx, (invite) => invite.inviteId === inviteId);
  }

  cancel(actor: Actor, typed: string): Promise<Invite> {
    return this.parts.database.write(async (tx) => {
      const invite = findNamed(this.open(), typed, ({ inviteId }) => ({ ids: [inviteId] }));
      if (!invite)
        throw new ClawdiaError(
          'NOT_FOUND',
          `No open invite matches "${label(typed)}".`,
          '`clawdia invite list` shows them.',
        );
      await this.spend(tx, invite);
      await this.parts.audit.record(tx, actor, 'invite.cancelled', {
        id: invite.inviteId,
        name: NOUN[invite.kind],
      });
      return invite;
    });
  }

  async cancelAll(tx: Transaction, matches: (invite: Invite) => boolean): Promise<void> {
    await this.records.deleteAll(
      tx,
      this.records
        .all()
        .filter(matches)
        .map(({ inviteId }) => inviteId),
    );
    tx.afterCommit(() => this.changed.emit());
  }

  /**
   * Cancels every recovery token, for when a recovery key is revoked. The holder of another key only has to
   * run `clawdia recover` again.
   */
  cancelRecoveries(tx: Transaction): Promise<void> {
    return this.cancelAll(tx, ({ kind }) => kind === 'recovery');
  }

  private require(kind: Invite['kind'], inviteId: string): Invite {
    const invite = this.records.get(inviteId);
    if (invite?.kind !== kind) throw spent(kind, 'has been used or cancelled');
    if (invite.expiresAtMs <= this.parts.clock.now()) throw spent(kind, 'has expired');
    return invite;
  }
}

function idOf(jti: string): string {
  return sha256Hex(jti).slice(0, 32);
}

/**
 * Returns the actor for an admission by invite, which has the name and the rights of the invite's creator.
 */
export function issuerOf({ issuer, kind }: Invite): Actor {
  return { ...issuer, via: NOUN[kind] };
}
