import { randomBytes } from 'node:crypto';
import { existsSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import * as z from 'zod';
import { deviceIdOf, type Signer, signerFromSeed } from '../../platform/keys/signing';
import { ageRecipientField, keyField } from '../../protocol/fields';
import { JsonFile, parseStored } from '../files/json-file';
import { withLock } from '../files/lock';
import type { Keystore } from './keystore';

/** The endpoint of the gateway in this machine's own state directory. */
export const LOCAL = 'local';

const publicSchema = z.object({
  endpoint: z.string(),
  deviceId: z.string(),
  publicKey: keyField,
  ageRecipient: ageRecipientField,
});
export type PublicIdentity = z.output<typeof publicSchema>;

const privateSchema = z.object({ seed: keyField, ageIdentity: z.string(), ageRecipient: ageRecipientField });

export interface Identity extends PublicIdentity, Signer {
  ageIdentity: string;
}

/**
 * This machine's signing and age keys, one set for each gateway. The public halves are in files, so they can
 * be read while the keychain is locked.
 */
export class Identities {
  private readonly folder: string;

  constructor(
    private readonly stateDir: string,
    private readonly keystore: Keystore,
  ) {
    this.folder = join(stateDir, 'identities');
  }

  list(): PublicIdentity[] {
    const files = existsSync(this.folder) ? readdirSync(this.folder) : [];
    return files
      .filter((name) => name.endsWith('.json'))
      .map((name) => this.file(name.slice(0, -5)).require());
  }

  find(endpoint: string): PublicIdentity | undefined {
    return this.file(endpoint).read();
  }

  async load(endpoint: string): Promise<Identity | undefined> {
    const name = `${endpoint}.keys`;
    const stored = await this.keystore.get(name);
    if (stored === undefined) return undefined;
    const { seed, ...age } = parseStored(privateSchema, stored, `The stored key "${name}"`);
    const signer = signerFromSeed(Buffer.from(seed, 'base64url'));
    return { endpoint, deviceId: deviceIdOf(signer.publicKey), ...signer, ...age };
  }

  /** Loads the keys, and creates them only if none were ever stored. A locked keychain throws. */
  async loadOrCreate(endpoint: string): Promise<Identity> {
    const known = this.find(endpoint) && (await this.load(endpoint));
    if (known) return known;
    return withLock(join(this.stateDir, 'identities.lock'), async () => {
      for (;;) {
        const identity = await this.load(endpoint);
        if (identity) {
          await this.file(endpoint).write(publicSchema.parse(identity));
          return identity;
        }
        await this.keystore.set(`${endpoint}.keys`, await freshKeys());
      }
    });
  }

  async copy(from: string, to: string): Promise<void> {
    const keys = await this.keystore.get(`${from}.keys`);
    if (keys) await this.keystore.set(`${to}.keys`, keys);
    await this.file(to).write({ ...this.file(from).require(), endpoint: to });
  }

  async remove(endpoint: string): Promise<void> {
    await this.keystore.delete(`${endpoint}.keys`);
    rmSync(this.file(endpoint).path, { force: true });
  }

  private file(endpoint: string) {
    return new JsonFile(join(this.folder, `${endpoint}.json`), publicSchema);
  }
}

async function freshKeys(): Promise<string> {
  const age = await import('age-encryption');
  const ageIdentity = await age.generateX25519Identity();
  const ageRecipient = await age.identityToRecipient(ageIdentity);
  return JSON.stringify({
    version: 1,
    seed: randomBytes(32).toString('base64url'),
    ageIdentity,
    ageRecipient,
  });
}
