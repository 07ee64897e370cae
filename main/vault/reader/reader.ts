// Nothing leaves a reader that the verified log does not vouch for. A log that lacks the newest head that this
// machine has seen is refused as a rollback.

import { ClawdiaError, hasCode } from '../../protocol/errors';
import { halfOf, wholeOf } from '../../protocol/records/halves';
import type { Head, SignedRecord } from '../../protocol/records/vault';
import { DEFAULT_COLLECTION } from '../../protocol/records/vault';
import { label } from '../../protocol/text/text';
import type { Documents } from '../documents';
import type { Primitives, VaultSource } from '../format';
import { extend, forgedLog, recordHash } from '../log';
import type { Protection } from '../protection';
import {
  EMPTY_VAULT,
  isLive,
  isSetUp,
  liveVersions,
  notSetUp,
  readableBy,
  requireCollection,
  type StoredVersion,
  type VaultState,
  versionsOf,
} from '../state';
import { CHOOSE_COLLECTION } from '../variables';
import { Keyring, noAccess, type ReadingKey } from './keyring';

/** What a device remembers, so that it need not trust the gateway. */
export interface Trust {
  /** The first owner's signing key, pinned at pairing. */
  ownerKey: string | undefined;
  newestHead(): Head | undefined;
  remember(head: Head): Promise<void>;
}

/** Where a device keeps the state that it has verified. */
export interface Checkpoints {
  load(): VaultState | undefined;
  save(state: VaultState): Promise<void>;
}

/** What a read needs, from the gateway or from the offline copy. */
export interface Readable {
  reader: VaultReader;
  documents: Documents | undefined;
  /** The collections that this device may use but not read, as the gateway reports and enforces them. */
  use: string[];
  isCopy?: boolean;
}

export interface Listing {
  /** Collections to list too, which this device may use but not read. */
  usable?: string[];
  protection?: Protection;
}

export type Located = StoredVersion & { collection: string };

const ATTEMPTS = 40;
/** A new checkpoint is saved once this many bytes of log have been verified since the last one. */
const CHECKPOINT_BYTES = 4096;

function rollback(seen: Head): ClawdiaError {
  return rolledBack(`record ${seen.seq}`);
}

export function rolledBack(lacking: string): ClawdiaError {
  return new ClawdiaError(
    'VAULT_ROLLBACK',
    `The gateway serves a vault that was rolled back: it lacks ${lacking}, which this device has seen.`,
    'If the owner restored a backup, run `clawdia vault verify --accept-rollback`. If not, do not trust this gateway.',
  );
}

/** A member's view of the vault. Everything that it returns has been checked against the signed log. */
export class VaultReader {
  readonly keyring: Keyring;
  private state = EMPTY_VAULT;
  private bytesSinceCheckpoint = 0;
  private isMomentary = false;

  constructor(
    private readonly source: VaultSource,
    key: ReadingKey,
    private readonly trust: Trust,
    private readonly primitives: Primitives,
    private readonly checkpoints?: Checkpoints,
  ) {
    this.keyring = new Keyring(source, key, primitives);
  }

  /** Fetches and verifies whatever is new in the log. */
  async sync(): Promise<VaultState> {
    const saved = isSetUp(this.state) ? undefined : this.checkpoints?.load();
    // The head is read before the log is fetched. Another process on this device may record a newer head
    // meanwhile, which would make this reply look like a rollback.
    const remembered = this.trust.newestHead() ?? EMPTY_VAULT.head;
    // A checkpoint newer than the remembered head is ignored, as it cannot prove that it includes it.
    const resumed = saved && saved.head.seq <= remembered.seq && this.resume(saved, remembered);
    const state = (await resumed) || (await this.catchUp(this.state, remembered));
    if (state.head.seq > remembered.seq) await this.trust.remember(state.head);
    if (state.head.seq > this.state.head.seq) this.state = state;
    if (this.bytesSinceCheckpoint >= CHECKPOINT_BYTES) {
      this.bytesSinceCheckpoint = 0;
      await this.checkpoints?.save(state);
    }
    return state;
  }

  /** For a reader that serves one command: after the first sync, it syncs again only on `VAULT_STALE`. */
  momentary(): this {
    this.isMomentary = true;
    return this;
  }

  /**
   * Catches up from a checkpoint. Resolves to undefined if the log does not continue it, so that the caller
   * replays the whole log and finds the real fault, if any.
   */
  private async resume(saved: VaultState, remembered: Head): Promise<VaultState | undefined> {
    if (saved.head.seq === remembered.seq && saved.head.hash !== remembered.hash) return undefined;
    return this.catchUp(saved, remembered).catch((error) =>
      hasCode(error, 'VAULT_ROLLBACK', 'VAULT_FORGED_LOG') ? undefined : Promise.reject(error),
    );
  }

  private async catchUp(from: VaultState, remembered: Head): Promise<VaultState> {
    let state = from;
    for (let more = true; more; ) {
      const { records, head } = await this.source.log(state.head.seq);
      const known = records[remembered.seq - state.head.seq - 1];
      if (head.seq < state.head.seq) throw rollback(state.head);
      state = this.verified(state, records);
      for (const { body } of records) this.bytesSinceCheckpoint += body.length;
      if (known && recordHash(known, this.primitives) !== remembered.hash) throw rollback(remembered);
      more = state.head.seq < head.seq;
      if (more && records.length === 0) throw forgedLog('the gateway withholds its newest records');
      if (!more && head.hash !== state.head.hash) throw rollback(state.head);
    }
    if (state.head.seq < remembered.seq) throw rollback(remembered);
    if (state.head.seq === remembered.seq && state.head.hash !== remembered.hash) throw rollback(remembered);
    return state;
  }

  private verified(state: VaultState, records: SignedRecord[]): VaultState {
    try {
      return extend(state, records, this.trust.ownerKey, this.primitives);
    } catch (error) {
      throw hasCode(error, 'VAULT_RULE') ? forgedLog(error.message.replace(/\.$/, '')) : error;
    }
  }

  /** Runs work on the newest state, and again on a newer one if somebody changes the vault meanwhile. */
  async withNewest<T>(work: (state: VaultState) => Promise<T>): Promise<T> {
    let state = this.isMomentary && isSetUp(this.state) ? this.state : await this.sync();
    for (let attempt = 1; ; attempt++) {
      try {
        return await work(state);
      } catch (error) {
        if (!hasCode(error, 'VAULT_STALE') || attempt === ATTEMPTS) throw error;
        await new Promise((resolve) => setTimeout(resolve, Math.random() * 10 * attempt));
        const tried = state.head.seq;
        state = await this.sync();
        if (state.head.seq === tried && !error.details.document) throw error;
      }
    }
  }

  /**
   * Lists the live secrets that this device can read, and those in the `usable` collections. `collections`
   * and `names` narrow the list. A collection's name covers the protected keys in its half.
   */
  list(
    state: VaultState,
    collections?: string[],
    names?: string[],
    { usable = [], protection }: Listing = {},
  ): Located[] {
    if (!isSetUp(state)) throw notSetUp();
    const readable = [...readableBy(state, this.keyring.key.ageRecipient), ...usable];
    if (readable.length === 0) throw noAccess('the vault');
    const live = (collection: string) =>
      liveVersions(requireCollection(state, collection), names).map((version) => ({
        ...version,
        collection,
      }));
    const wanted = [...new Set(collections ?? readable)];
    return wanted.flatMap((collection) => {
      const [own, half] = [live(collection), halfOf(collection)];
      const hasHalf = protection && readable.includes(half);
      if (!readable.includes(collection) && !hasHalf) throw noAccess(`"${collection}"`);
      const keys = hasHalf && !wanted.includes(half) ? live(half).filter((key) => protection.has(key)) : [];
      return [...(readable.includes(collection) ? own : []), ...keys];
    });
  }

  /**
   * Finds the secret with this name. If several collections have it, the latest in `order` wins; if `order`
   * does not decide, it throws `AMBIGUOUS`. A half that `order` leaves out comes just before its collection.
   */
  locate(listed: Located[], name: string, order: string[] = []): Located {
    const named = listed.filter((entry) => entry.name === name);
    const rank = ({ collection }: Located) =>
      Math.max(
        -1,
        order.includes(collection)
          ? order.lastIndexOf(collection)
          : order.lastIndexOf(wholeOf(collection) ?? '') - 0.5,
      );
    const last = Math.max(...named.map(rank));
    const found = named.filter((entry) => rank(entry) === last);
    if (found.length > 1) {
      const where = found.map(({ collection }) => collection).join(' and ');
      throw new ClawdiaError('AMBIGUOUS', `${name} is in ${where}.`, CHOOSE_COLLECTION);
    }
    if (!found[0]) throw noSuchSecret(name);
    return found[0];
  }

  /**
   * Decrypts the secrets that `choose` picks, in its order. The caller owns the copies, and zeroes them after
   * use.
   */
  read(
    choose: (state: VaultState) => Located[] | Promise<Located[]>,
  ): Promise<(Located & { value: Uint8Array })[]> {
    return this.withNewest(async (state) => {
      const chosen = await choose(state);
      const keyOf = ({ collection, name, version }: Located) => `${collection}/${name}/${version}`;
      const once = [...new Map(chosen.map((entry) => [keyOf(entry), entry])).values()];
      const values = new Map<string, Uint8Array>();
      for (const collection of new Set(once.map((entry) => entry.collection))) {
        const versions = once.filter((entry) => entry.collection === collection);
        await this.keyring.open(state, collection, versions, (value, version) =>
          values.set(keyOf({ ...version, collection }), value.slice()),
        );
      }
      return chosen.map((entry) => ({ ...entry, value: values.get(keyOf(entry)) ?? new Uint8Array() }));
    });
  }

  async get(name: string, collection?: string, version?: number, order?: string[]): Promise<Uint8Array> {
    const [secret] = await this.read((state) => {
      if (version !== undefined) return [keptVersion(state, collection ?? DEFAULT_COLLECTION, name, version)];
      return [this.locate(this.list(state, collection ? [collection] : undefined, [name]), name, order)];
    });
    if (!secret) throw noSuchSecret(name);
    return secret.value;
  }
}

export function noSuchSecret(name: string): ClawdiaError {
  return new ClawdiaError(
    'NOT_FOUND',
    `There is no secret ${label(name)} that this device can read.`,
    '`clawdia vault list` shows those there are.',
  );
}

/** The error for a secret that is not in this collection. It names another collection that has it, if one does. */
export function notIn(
  state: VaultState,
  { collection, name }: { collection: string; name: string },
): ClawdiaError {
  const other = [...state.collections.keys()].find((one) => one !== collection && isLive(state, one, name));
  return other
    ? new ClawdiaError(
        'NOT_FOUND',
        `"${collection}" has no ${name}, and "${other}" has.`,
        `Add --collection ${other}.`,
      )
    : noSuchSecret(name);
}

export function keptVersion(state: VaultState, collection: string, name: string, version: number): Located {
  const entry = requireCollection(state, collection).entries.get(name);
  if (!entry) throw noSuchSecret(name);
  const kept = versionsOf(entry).find((candidate) => candidate.version === version);
  if (!kept)
    throw new ClawdiaError(
      'NOT_FOUND',
      `${name} has no version ${version}.`,
      `\`clawdia vault history ${name}\` shows those kept.`,
    );
  return { ...kept, name, collection };
}
