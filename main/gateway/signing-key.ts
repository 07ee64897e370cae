import type { Revocation } from '../membership/revocation';
import { deriveFrom, newSigningKey, type Tokens } from '../membership/tokens';
import type { Nodes } from '../nodes/nodes';
import type { Environment } from '../platform/paths';
import { Queue } from '../platform/queue';
import { ClawdiaError } from '../protocol/errors';
import { damaged } from '../protocol/storage-errors';
import { type Actor, gatewayActor } from '../storage/audit';
import type { Database } from '../storage/database';
import type { SecretStore } from '../storage/keystore';
import type { Settings } from '../storage/settings';
import { SECRETS } from './state';

/** A key that has gone missing is an error: a fresh one would send every device back to approval. */
export async function loadSigningKey(
  secrets: SecretStore,
  settings: Settings,
  env: Environment,
): Promise<string> {
  if (env.JWT_SIGNING_KEY) return env.JWT_SIGNING_KEY;
  const { signingKeyId, signingKeyFromEnv } = settings.current;
  if (signingKeyFromEnv) {
    throw new ClawdiaError(
      'CONFLICT',
      'This gateway has been run with JWT_SIGNING_KEY, which is not set now.',
      'Set it again. Another value sends every device back to approval.',
    );
  }
  const stored = await secrets.get(SECRETS.signingKey);
  if (stored) return stored;
  if (signingKeyId)
    throw damaged(
      'The keystore',
      'the gateway’s signing key is missing',
      'Restore a backup, or set JWT_SIGNING_KEY and approve every device again.',
    );
  const fresh = newSigningKey();
  await secrets.set(SECRETS.signingKey, fresh);
  return fresh;
}

/** The key that signed the tokens in use, whatever the environment of a command such as `backup` holds. */
export async function signingKeyInUse(
  secrets: SecretStore,
  settings: Settings,
  env: Environment,
): Promise<string> {
  const { signingKeyFromEnv, signingKeyId } = settings.current;
  const key = await loadSigningKey(secrets, settings, signingKeyFromEnv ? env : {});
  if (!signingKeyFromEnv || deriveFrom(key, 'key-id') === signingKeyId) return key;
  throw new ClawdiaError(
    'CONFLICT',
    'JWT_SIGNING_KEY is not the key that this gateway runs with.',
    'Set it as the gateway has it. Nothing has been changed.',
  );
}

interface Parts {
  database: Database;
  settings: Settings;
  secrets: SecretStore;
  tokens: Tokens;
  revocation: Revocation;
  nodes: Nodes;
  env: Environment;
}

/** Changes of the key that signs every token. */
export class SigningKey {
  private readonly rotations = new Queue();

  constructor(private readonly parts: Parts) {}

  /** At start: notices a key that was changed from outside, or by a rotation that a crash cut short. */
  async settle(): Promise<void> {
    const { database, settings, tokens, revocation, env } = this.parts;
    const signingKeyId = tokens.derive('key-id');
    const signingKeyFromEnv = Boolean(env.JWT_SIGNING_KEY);
    const known = settings.current;
    if (known.signingKeyId && known.signingKeyId !== signingKeyId) {
      await database.write((tx) =>
        revocation.voidEveryToken(tx, gatewayActor('a changed signing key'), signingKeyId),
      );
      await this.dropNodeTokens();
    }
    if (known.signingKeyId !== signingKeyId || known.signingKeyFromEnv !== signingKeyFromEnv) {
      await database.write((tx) => settings.change(tx, { signingKeyId, signingKeyFromEnv }));
    }
  }

  rotate(actor: Actor): Promise<void> {
    const { database, secrets, tokens, revocation, env } = this.parts;
    if (env.JWT_SIGNING_KEY) {
      throw new ClawdiaError(
        'CONFLICT',
        'The signing key comes from JWT_SIGNING_KEY.',
        'Change that variable, and restart the gateway.',
      );
    }
    return this.rotations.run(async () => {
      const key = newSigningKey();
      actor.confirm?.();
      await secrets.set(SECRETS.signingKey, key);
      await database.write(async (tx) => {
        tx.afterCommit(() => tokens.switchKey(key));
        await revocation.voidEveryToken(tx, { ...actor, confirm: undefined }, deriveFrom(key, 'key-id'));
      });
      await this.dropNodeTokens();
      // Browsers are revoked outright, and one may have been a recipient.
      await revocation.rekey(actor);
    });
  }

  private async dropNodeTokens(): Promise<void> {
    if (!this.parts.nodes.store.fault) await this.parts.nodes.dropVoided();
  }
}
