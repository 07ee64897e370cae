// A file is decrypted only if it has the hash that an owner signed, and a collection's key is used only if its
// public half is the one in the log.

import { ClawdiaError } from '../../protocol/errors';
import { FILE_BYTES } from '../../protocol/records/vault';
import type { AgeIdentity, Primitives, VaultSource } from '../format';
import { inBatches } from '../in-batches';
import { DISTRUST } from '../log';
import { bySize, requireCollection, type StoredVersion, type VaultState } from '../state';

export interface ReadingKey {
  ageRecipient: string;
  ageIdentity: AgeIdentity;
}

export function noAccess(what: string): ClawdiaError {
  return new ClawdiaError(
    'VAULT_NO_ACCESS',
    `This device cannot read ${what}.`,
    'An owner grants access in the app, or with `clawdia vault grant`.',
  );
}

/** Fetches and decrypts the secrets of a verified state with one recipient's key. It caches nothing. */
export class Keyring {
  constructor(
    private readonly source: Pick<VaultSource, 'fetch'>,
    readonly key: ReadingKey,
    readonly primitives: Primitives,
  ) {}

  /** The age identity of a collection's current epoch. */
  async identityOf(state: VaultState, collection: string): Promise<string> {
    return (await this.unwrap(state, collection, (await this.fetch(state, collection, [])).key)).identity;
  }

  /** Decrypts these versions, passes each value to `use`, and zeroes the value afterwards. */
  async open<T>(
    state: VaultState,
    collection: string,
    versions: StoredVersion[],
    use: (value: Uint8Array, version: StoredVersion) => T | Promise<T>,
    onProgress?: (done: number) => void,
  ): Promise<T[]> {
    const results: T[] = [];
    for (const run of bySize(versions, ({ size }) => size)) {
      const { key, files } = await this.fetch(state, collection, run);
      const { open } = await this.unwrap(state, collection, key);
      const openOne = async (version: StoredVersion, index: number) => {
        const file = this.decode(files[index]);
        // An owner signed this hash with the collection, name and version, so a match authenticates the file.
        const value = file && this.primitives.sha256(file) === version.hash ? await open(file) : undefined;
        if (!value) {
          const message = `${version.name} in "${collection}" is not the file that an owner signed: it was forged, swapped or rolled back.`;
          throw new ClawdiaError('VAULT_FORGED_ENTRY', message, DISTRUST);
        }
        try {
          return await use(value, version);
        } finally {
          value.fill(0);
        }
      };
      for (const result of await inBatches(run, openOne, (done) => onProgress?.(results.length + done)))
        results.push(result);
    }
    return results;
  }

  private fetch(state: VaultState, collection: string, versions: StoredVersion[]) {
    const { epoch, readers } = requireCollection(state, collection);
    const recipient = this.key.ageRecipient;
    if (!readers.has(recipient)) throw noAccess(`"${collection}"`);
    return this.source.fetch({
      collection,
      epoch,
      recipient,
      entries: versions.map(({ name, version }) => ({ name, version })),
    });
  }

  /** Decrypts a collection's key. It needs no signature, as the signed log names its public half. */
  private async unwrap(state: VaultState, collection: string, wrapped: string) {
    const file = wrapped.length <= 1024 ? this.decode(wrapped) : undefined;
    const bytes = file && (await (await this.primitives.opener(this.key.ageIdentity))?.open(file));
    const identity = new TextDecoder().decode(bytes).trim();
    bytes?.fill(0);
    const opener = await this.primitives.opener(identity);
    if (opener?.recipient === requireCollection(state, collection).publicKey) return { identity, ...opener };
    throw new ClawdiaError(
      'VAULT_FORGED_KEY',
      `The key of "${collection}" is not the one that an owner signed.`,
      DISTRUST,
    );
  }

  private decode(text: string | undefined): Uint8Array | undefined {
    try {
      return text && text.length <= 2 * FILE_BYTES ? this.primitives.fromBase64(text) : undefined;
    } catch {
      return undefined;
    }
  }
}
