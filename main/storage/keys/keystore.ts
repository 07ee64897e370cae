import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import * as z from 'zod';
import { askKeychain } from '../../platform/keys/keychain';
import { type Environment, stateTag } from '../../platform/paths';
import { ClawdiaError } from '../../protocol/errors';
import { checkMayAskKeychain } from '../files/app-command';
import { JsonFile } from '../files/json-file';
import { withLock } from '../files/lock';
import { type KeyPlace, keychainEntries, plainFiles, sealedFiles } from './key-places';

export interface SecretStore {
  get(name: string): Promise<string | undefined>;
  set(name: string, secret: string): Promise<void>;
}

export const KEYSTORE_KINDS = ['keychain', 'file', 'tpm'] as const;
export type KeystoreKind = (typeof KEYSTORE_KINDS)[number];

const choiceSchema = z.object({
  kind: z.enum(KEYSTORE_KINDS),
  /** The keychain service of this state directory. It is recorded, so the directory can be moved. */
  service: z.string(),
  /** Why plain files were chosen, if they were a fallback and not the user's choice. */
  reason: z.string().optional(),
  /** The names of the stored keys, so that a locked keychain can be told from a key that never existed. */
  names: z.array(z.string()),
  /** The salt of the TPM's key, and where that TPM was, if not at the usual device. */
  tpm: z.object({ salt: z.string(), place: z.string().optional() }).optional(),
  /** The old store of an unfinished move. The keys have been copied, but not yet deleted from it. */
  leaving: z.enum(KEYSTORE_KINDS).optional(),
});
type Choice = z.output<typeof choiceSchema>;

/** Private keys and tokens: in the OS keychain, in files sealed to the TPM, or in plain 0600 files. */
export class Keystore implements SecretStore {
  private readonly record: JsonFile<Choice>;
  private sealing?: { salt: string; key: Promise<Buffer> };

  constructor(
    private readonly stateDir: string,
    private readonly env: Environment,
  ) {
    // Version 2 is written only for a TPM store, which a version 1 reader would report as damaged.
    this.record = new JsonFile(join(stateDir, 'keystore.json'), choiceSchema, {
      newest: 2,
      of: ({ kind }) => (kind === 'tpm' ? 2 : 1),
    });
  }

  /** Returns the store in use, with a description for people. Undefined until something has been stored. */
  describe(): { kind: KeystoreKind; text: string } | undefined {
    const choice = this.recorded();
    if (!choice) return undefined;
    const { kind, reason } = choice;
    const texts = {
      keychain: 'in the OS keychain',
      tpm: 'in files that are sealed to this machine’s TPM',
      file: `in unencrypted 0600 files under ${join(this.stateDir, 'keys')}${reason ? ` (${reason})` : ''}`,
    };
    return { kind, text: texts[kind] };
  }

  async get(name: string): Promise<string | undefined> {
    const choice = this.recorded();
    if (!choice?.names.includes(name)) return undefined;
    return this.placeOf(choice)
      .get(name)
      .catch((error) => (this.record.read()?.kind === choice.kind ? Promise.reject(error) : this.get(name)));
  }

  /** Returns only once the secret has been read back. */
  set(name: string, secret: string): Promise<void> {
    return this.locked(async () => {
      const choice = this.recorded() ?? (await this.choose(this.wanted()));
      // An existing key is opened first, so that the new one is not sealed to a different TPM from the rest.
      if (choice.kind === 'tpm' && choice.names[0]) await this.placeOf(choice).get(choice.names[0]);
      await this.store(choice, name, secret);
      if (!choice.names.includes(name))
        await this.record.write({ ...choice, names: [...choice.names, name] });
    });
  }

  async delete(name: string): Promise<void> {
    if (!this.recorded()?.names.includes(name)) return;
    await this.locked(async () => {
      const choice = this.record.require();
      const place = this.placeOf(choice);
      // A keychain entry is deleted before it is unlisted, since the keychain may refuse. A file is deleted
      // afterwards, so that a listed file is never missing.
      if (choice.kind === 'keychain') await place.delete(name);
      await this.record.write({ ...choice, names: choice.names.filter((kept) => kept !== name) });
      if (choice.kind !== 'keychain') await place.delete(name);
    });
  }

  /**
   * Moves every key to another store, deleting the originals only after each copy has been read back. Returns
   * the number of keys.
   */
  move(kind: KeystoreKind): Promise<number> {
    return this.locked(async () => {
      let from = this.record.read();
      if (from) from = await this.finishMove(from);
      if (from?.kind === kind) return from.names.length;
      const fresh = await this.choose(kind);
      const to = {
        ...fresh,
        service: from?.service ?? fresh.service,
        names: from?.names ?? [],
        leaving: from?.kind,
      };
      try {
        // The probe checks that the new store works, even if there is no key to copy.
        await this.store(to, 'probe', 'probe');
        await this.placeOf(to).delete('probe');
        if (from) for (const name of to.names) await this.store(to, name, await this.placeOf(from).get(name));
      } catch (error) {
        if (kind !== 'keychain') for (const name of to.names) await this.placeOf(to).delete(name);
        throw error;
      }
      await this.record.write(to);
      return (await this.finishMove(to)).names.length;
    });
  }

  private async finishMove({ leaving, ...choice }: Choice): Promise<Choice> {
    if (!leaving) return choice;
    for (const name of choice.names) await this.placeOf({ ...choice, kind: leaving }).delete(name);
    await this.record.write(choice);
    return choice;
  }

  private async store(choice: Choice, name: string, secret: string): Promise<void> {
    if ((await this.placeOf(choice).set(name, secret)) === secret) return;
    throw new ClawdiaError(
      'KEYCHAIN_LOCKED',
      `The keychain did not keep "${name}".`,
      'Unlock it and try again.',
    );
  }

  private locked<T>(work: () => Promise<T>): Promise<T> {
    return withLock(`${this.record.path}.lock`, work);
  }

  private placeOf({ kind, service, tpm }: Choice): KeyPlace {
    const folder = join(this.stateDir, 'keys');
    if (kind === 'keychain') {
      checkMayAskKeychain(this.stateDir);
      return keychainEntries(service, this.timeoutMs());
    }
    return kind === 'file' ? plainFiles(folder) : sealedFiles(folder, () => this.sealingKey(tpm));
  }

  private sealingKey({ salt, place }: Choice['tpm'] = { salt: '' }): Promise<Buffer> {
    if (this.sealing?.salt === salt) return this.sealing.key;
    const key = import('../../platform/keys/tpm').then(({ tpmKey, tpmPlace }) =>
      tpmKey(Buffer.from(salt, 'base64url'), tpmPlace(this.env) ?? place, this.timeoutMs()),
    );
    this.sealing = { salt, key };
    key.catch(() => {
      this.sealing = undefined;
    });
    return key;
  }

  private wanted(): KeystoreKind | undefined {
    const { CLAWDIA_KEYSTORE: named } = this.env;
    const kind = KEYSTORE_KINDS.find((one) => one === named);
    if (kind || !named) return kind;
    throw new ClawdiaError(
      'USAGE',
      'CLAWDIA_KEYSTORE has an unknown value.',
      'Set it to "keychain", "tpm" or "file".',
    );
  }

  private recorded(): Choice | undefined {
    const wanted = this.wanted();
    const choice = this.record.read();
    if (!choice && existsSync(join(this.stateDir, 'identities'))) this.record.require();
    if (choice && wanted && wanted !== choice.kind) {
      throw new ClawdiaError(
        'KEYCHAIN_UNAVAILABLE',
        `CLAWDIA_KEYSTORE is "${wanted}", but this machine's keys are in the "${choice.kind}" store.`,
        `Unset CLAWDIA_KEYSTORE, or move them with \`clawdia keystore move ${wanted}\`.`,
      );
    }
    return choice;
  }

  private async choose(kind: KeystoreKind | undefined): Promise<Choice> {
    const service = `Clawdia ${stateTag(this.stateDir)}`;
    if (kind === 'tpm') {
      const place = (await import('../../platform/keys/tpm')).tpmPlace(this.env);
      return { kind, service, names: [], tpm: { salt: randomBytes(32).toString('base64url'), place } };
    }
    if (kind) return { kind, service, names: [] };
    const reason = await this.whyNoKeychain(service);
    return { kind: reason ? 'file' : 'keychain', service, reason, names: [] };
  }

  private async whyNoKeychain(service: string): Promise<string | undefined> {
    const { DBUS_SESSION_BUS_ADDRESS: bus, XDG_RUNTIME_DIR: runtime } = this.env;
    const hasBus = (bus && bus !== 'disabled:') || (runtime && existsSync(join(runtime, 'bus')));
    if (process.platform === 'linux' && !hasBus) return 'no keychain: there is no desktop session';
    const reply = await askKeychain({ action: 'get', service, account: 'probe' }, this.timeoutMs());
    return 'failure' in reply ? `no keychain: ${reply.failure}` : undefined;
  }

  private timeoutMs(): number | undefined {
    return Number(this.env.CLAWDIA_KEYCHAIN_TIMEOUT) * 1000 || undefined;
  }
}
