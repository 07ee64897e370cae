import { hkdfSync } from 'node:crypto';
import { generateX25519Identity, identityToRecipient } from 'age-encryption';
import { type Signer, signerFromSeed } from '../../platform/keys/signing';
import { ClawdiaError } from '../../protocol/errors';

export interface RecoveryKey extends Signer {
  ageIdentity: string;
  ageRecipient: string;
}

/**
 * Finds the recovery key in what was typed or saved. It is an ordinary age identity, and the key with which
 * it signs the log is derived from it, so that there is one thing to keep.
 */
export async function readRecoveryKey(text: string): Promise<RecoveryKey> {
  const lines = text.split(/\r\n?|\n/).filter((line) => !line.trim().startsWith('#'));
  const ageIdentity = /AGE-SECRET-KEY-1[0-9A-Z]{58}/.exec(
    lines.join('').replace(/\s/g, '').toUpperCase(),
  )?.[0];
  const ageRecipient = ageIdentity && (await identityToRecipient(ageIdentity).catch(() => undefined));
  if (!ageIdentity || !ageRecipient) {
    const fault = ageIdentity
      ? 'That recovery key has a wrong character.'
      : 'That is not a whole recovery key.';
    throw new ClawdiaError('USAGE', fault, 'It begins with AGE-SECRET-KEY-1, and is 74 characters long.');
  }
  const seed = hkdfSync('sha256', ageIdentity, '', 'clawdia/recovery-signing/v1', 32);
  return { ageIdentity, ageRecipient, ...signerFromSeed(new Uint8Array(seed)) };
}

export async function newRecoveryKey(): Promise<RecoveryKey> {
  return readRecoveryKey(await generateX25519Identity());
}

/** Formats the key as `age-keygen` does, so that `age -d -i` accepts the file. */
export function recoveryFile({ ageIdentity, ageRecipient }: RecoveryKey): string {
  return `# Clawdia recovery key. It opens every secret: keep it away from your machines.\n# public key: ${ageRecipient}\n${ageIdentity}\n`;
}
