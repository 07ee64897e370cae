import { generateX25519Identity, identityToRecipient } from 'age-encryption';
import type { Signer } from '../../platform/signing';
import { ClawdiaError } from '../../protocol/errors';
import { LIMITS } from '../../protocol/limits';
import { type Commit, DEFAULT_COLLECTION } from '../../protocol/vault';
import { encrypterTo, inTurns } from '../age';
import { LOG_LABEL, LOG_VERSION, type Operation } from '../format';
import { broken, Draft } from '../operations';
import type { Keyring } from '../reader/keyring';
import {
  alreadySetUp,
  isSetUp,
  notSetUp,
  type Recipient,
  requireCollection,
  signerWith,
  storedVersions,
  type VaultState,
} from '../state';

export type Newcomer = Omit<Recipient, 'addedAt' | 'revokedAt'>;
export type Progress = (done: number, total: number) => void;

export function notOwner(): ClawdiaError {
  return new ClawdiaError(
    'VAULT_NOT_OWNER',
    'Only an owner changes the vault, and this device is not one.',
    'Do it on the owner’s machine. If that is lost, run `clawdia recover`.',
  );
}

/** An owner's change to the vault, built up and then signed as one record. It stores nothing itself. */
export class Change {
  private readonly draft: Draft;
  private readonly ops: Operation[] = [];
  private readonly files: string[] = [];
  /** The identities of the epochs that this change starts. */
  private readonly identities = new Map<string, string>();

  constructor(
    private readonly base: VaultState,
    private readonly keyring: Keyring,
    private readonly signer: Signer,
    private readonly now: number,
  ) {
    if (isSetUp(base) && !signerWith(base, signer.publicKey)) throw notOwner();
    this.draft = new Draft(base);
  }

  async setUp(owner: Newcomer, recovery: Newcomer): Promise<void> {
    if (isSetUp(this.base)) throw alreadySetUp();
    this.push({ op: 'add', ...owner });
    this.push({ op: 'add', ...recovery });
    await this.startEpoch(DEFAULT_COLLECTION);
  }

  /** A newcomer with a signing key becomes an owner. Each collection costs one wrap, whatever it holds. */
  grant(newcomer: Newcomer, collections: string[]): void {
    if (!isSetUp(this.base)) throw notSetUp();
    const { recipient, signingKey, deviceId } = newcomer;
    const known = this.draft.recipients.get(recipient);
    if (known && known.deviceId !== deviceId)
      throw broken('That age key already belongs to another recipient.');
    if (!known) this.push({ op: 'add', ...newcomer });
    else if (signingKey && !known.signingKey) this.push({ op: 'promote', recipient, signingKey });
    for (const collection of collections) {
      if (!requireCollection(this.draft, collection).readers.has(recipient))
        this.push({ op: 'grant', recipient, collection });
    }
  }

  /** Removes recipients, and moves every collection that they could read to a new key. */
  async revoke(recipients: string[], collection?: string, onProgress?: Progress): Promise<void> {
    for (const recipient of recipients) this.push({ op: 'revoke', recipient, collection });
    this.draft.checkSigners();
    const names = [...this.draft.awaitingEpoch];
    const sizes = names.map((name) => storedVersions(this.base.collections.get(name)).length);
    const total = sizes.reduce((sum, size) => sum + size, 0);
    let before = 0;
    for (const [index, name] of names.entries()) {
      await this.startEpoch(name, (done) => onProgress?.(before + done, total));
      before += sizes[index] ?? 0;
    }
  }

  async put(
    collection: string,
    secrets: { name: string; value: Uint8Array; restores?: number }[],
  ): Promise<void> {
    if (!isSetUp(this.base)) throw notSetUp();
    const large = secrets.find(({ value }) => value.length > LIMITS.entryBytes);
    if (large)
      throw new ClawdiaError(
        'TOO_LARGE',
        `${large.name} is over ${LIMITS.entryBytes} bytes.`,
        'Keep a key in the vault, and the data elsewhere.',
      );
    if (!this.draft.collections.has(collection)) await this.startEpoch(collection);
    const encrypt = encrypterTo(requireCollection(this.draft, collection).publicKey);
    const encrypted = await inTurns(secrets, async (secret) => ({
      ...secret,
      file: await encrypt(secret.value),
    }));
    for (const { name, restores, file } of encrypted) {
      const version = (requireCollection(this.draft, collection).entries.get(name)?.current.version ?? 0) + 1;
      this.push({ op: 'put', collection, name, version, restores, ...this.attach(file) });
    }
  }

  remove(collection: string, name: string, purge: boolean): void {
    this.push({ op: 'remove', collection, name, purge });
  }

  /** Wraps the keys that readers now lack, and signs. Undefined if nothing was changed. */
  async seal(): Promise<Commit | undefined> {
    if (this.ops.length === 0) return undefined;
    this.draft.check();
    const keys: Commit['keys'] = [];
    for (const [collection, { readers }] of this.draft.collections) {
      const fresh = this.identities.get(collection);
      const lacking = [...readers].filter(
        (reader) => fresh || !this.base.collections.get(collection)?.readers.has(reader),
      );
      if (lacking.length === 0) continue;
      const identity = fresh ?? (await this.keyring.identityOf(this.base, collection));
      const wrap = async (recipient: string) => {
        const file = await encrypterTo(recipient)(`${identity}\n`).catch(() => {
          throw new ClawdiaError(
            'INVALID_REQUEST',
            'Nothing can be encrypted to that device’s age key.',
            'Reject it, or approve it with no vault access.',
          );
        });
        return { collection, recipient, file: this.keyring.primitives.toBase64(file) };
      };
      for (const key of await inTurns(lacking, wrap)) keys.push(key);
    }
    const { seq, hash } = this.base.head;
    const body = JSON.stringify({
      v: LOG_VERSION,
      seq: seq + 1,
      prev: hash,
      at: this.now,
      by: this.signer.publicKey,
      ops: this.ops,
    });
    return { record: { body, signature: this.signer.sign(LOG_LABEL + body) }, keys, files: this.files };
  }

  private async startEpoch(collection: string, onProgress?: (done: number) => void): Promise<void> {
    const identity = await generateX25519Identity();
    const publicKey = await identityToRecipient(identity);
    const encrypt = encrypterTo(publicKey);
    const earlier = this.base.collections.get(collection);
    const afresh = async (
      value: Uint8Array,
      { name, version }: { name: string; version: number },
    ): Promise<[string, number, string, number]> => {
      const { hash, size } = this.attach(await encrypt(value));
      return [name, version, hash, size];
    };
    const files = earlier
      ? await this.keyring.open(this.base, collection, storedVersions(earlier), afresh, onProgress)
      : [];
    this.push({ op: 'epoch', collection, epoch: (earlier?.epoch ?? 0) + 1, publicKey, files });
    this.identities.set(collection, identity);
  }

  private attach(file: Uint8Array): { hash: string; size: number } {
    this.files.push(this.keyring.primitives.toBase64(file));
    return { hash: this.keyring.primitives.sha256(file), size: file.length };
  }

  private push(operation: Operation): void {
    this.draft.apply(operation, this.now);
    this.ops.push(operation);
  }
}
