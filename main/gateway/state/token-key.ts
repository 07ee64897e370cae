import type { Devices } from '../../membership/devices';
import type { Revocation } from '../../membership/revocation';
import { deriveFrom, newSigningKey, type Tokens } from '../../membership/tokens';
import type { Nodes } from '../../nodes/nodes';
import type { Environment } from '../../platform/paths';
import { Queue } from '../../platform/queue';
import { ClawdiaError } from '../../protocol/errors';
import { surfaceOf } from '../../protocol/records/surface';
import { damaged } from '../../protocol/storage-errors';
import { type Actor, gatewayActor } from '../../storage/audit';
import type { SecretStore } from '../../storage/keys/keystore';
import type { Settings } from '../../storage/settings';
import type { Database } from '../../storage/sql/database';
import { SECRETS } from './state';

/**
 * Returns the key that signs tokens, and creates it on the first run. A key that has gone missing is an
 * error, because a new one would force every device to be approved again.
 */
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

/**
 * Returns the key that signed the current tokens, for a command such as `backup` whose environment may differ
 * from the gateway's. `JWT_SIGNING_KEY` is used only if the gateway ran with it, and must then match.
 */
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
  devices: Devices;
  vault: { localDeviceId?: string };
  env: Environment;
}

/** Rotates the key that signs every token, and voids the old tokens whenever that key changes. */
export class SigningKey {
  private readonly rotations = new Queue();

  constructor(private readonly parts: Parts) {}

  /**
   * Runs at start-up, and voids all tokens if the key was changed externally or a crash interrupted a
   * rotation.
   */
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
      // A rotation revokes every browser, and a browser may be a vault recipient, so a re-key may be due.
      await revocation.rekey(actor);
    });
  }

  /** The gateway's own machine stays a member, so it keeps its approved commands and gets a new node token. */
  private async dropNodeTokens(): Promise<void> {
    const { nodes, devices, vault } = this.parts;
    if (nodes.store.fault) return;
    const own = devices.member(vault.localDeviceId);
    const approved = own && nodes.get(own.deviceId);
    await nodes.dropVoided();
    if (approved && !nodes.get(own.deviceId)) await nodes.admit(own, surfaceOf(approved));
  }
}
