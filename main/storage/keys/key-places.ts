// The three places where keys can be kept.
import { createCipheriv, createDecipheriv, randomBytes } from 'node:crypto';
import { existsSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import * as z from 'zod';
import { askKeychain } from '../../platform/keys/keychain';
import type { KeytarCall } from '../../platform/keys/keytar';
import { ClawdiaError } from '../../protocol/errors';
import { JsonFile } from '../files/json-file';

export interface KeyPlace {
  /** Reads a secret that is known to have been stored. Throws if it cannot be read. */
  get(name: string): Promise<string>;
  /** Stores a secret, and returns what it reads back so that the caller can verify the write. */
  set(name: string, secret: string): Promise<string | null>;
  delete(name: string): Promise<void>;
}

export function plainFiles(folder: string): KeyPlace {
  const file = (name: string) => new JsonFile(join(folder, `${name}.json`), z.object({ secret: z.string() }));
  return {
    get: async (name) => file(name).require().secret,
    async set(name, secret) {
      await file(name).write({ secret });
      return file(name).require().secret;
    },
    async delete(name) {
      const { path } = file(name);
      // The file is zeroed first, so that the key cannot be recovered from a disk that writes in place.
      if (existsSync(path) && statSync(path).nlink === 1)
        writeFileSync(path, Buffer.alloc(statSync(path).size), { flag: 'r+', flush: true });
      rmSync(path, { force: true });
    },
  };
}

export function keychainEntries(service: string, timeoutMs: number | undefined): KeyPlace {
  const ask = async (call: KeytarCall) => {
    const reply = await askKeychain(call, timeoutMs);
    if ('secret' in reply) return reply.secret;
    throw new ClawdiaError(
      'KEYCHAIN_UNAVAILABLE',
      `The keychain cannot be used: ${reply.failure}`,
      'Run this in your desktop session, with the keychain unlocked. For a new, unattended machine, set CLAWDIA_KEYSTORE=file.',
    );
  };
  return {
    async get(account) {
      const secret = await ask({ action: 'get', service, account });
      if (secret !== null) return secret;
      // keytar reports a cancelled unlock as a missing entry.
      throw new ClawdiaError(
        'KEYCHAIN_LOCKED',
        `The keychain is locked, or no longer holds "${account}".`,
        'Unlock it and try again. If the entry is gone for good, `clawdia identity --reset` starts afresh.',
      );
    },
    set: (account, secret) => ask({ action: 'set', service, account, secret }),
    delete: async (account) => void (await ask({ action: 'delete', service, account })),
  };
}

const [CIPHER, NONCE_BYTES, TAG_BYTES] = ['aes-256-gcm', 12, 16] as const;

/** Files that are encrypted under a key which only this machine's TPM gives. */
export function sealedFiles(folder: string, key: () => Promise<Buffer>): KeyPlace {
  const file = (name: string) =>
    new JsonFile(join(folder, `${name}.sealed`), z.object({ sealed: z.string() }));
  const get = async (name: string) => {
    const bytes = Buffer.from(file(name).require().sealed, 'base64');
    const opening = await key();
    try {
      const decipher = createDecipheriv(CIPHER, opening, bytes.subarray(0, NONCE_BYTES), {
        authTagLength: TAG_BYTES,
      });
      decipher.setAAD(Buffer.from(name)).setAuthTag(bytes.subarray(-TAG_BYTES));
      return Buffer.concat([
        decipher.update(bytes.subarray(NONCE_BYTES, -TAG_BYTES)),
        decipher.final(),
      ]).toString();
    } catch {
      throw new ClawdiaError(
        'TPM_UNAVAILABLE',
        `"${name}" was sealed to another TPM, or this one has been cleared, or the file is damaged.`,
        'Use the machine that sealed it. To start afresh here, move this state directory aside and join again.',
        { reason: 'other-tpm' },
      );
    }
  };
  return {
    get,
    async set(name, secret) {
      const nonce = randomBytes(NONCE_BYTES);
      const cipher = createCipheriv(CIPHER, await key(), nonce).setAAD(Buffer.from(name));
      await file(name).write({
        sealed: Buffer.concat([nonce, cipher.update(secret), cipher.final(), cipher.getAuthTag()]).toString(
          'base64',
        ),
      });
      return get(name);
    },
    delete: async (name) => rmSync(file(name).path, { force: true }),
  };
}
