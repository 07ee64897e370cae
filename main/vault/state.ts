// What a verified log says, and the questions asked of it. A state is never changed once it has been made.

import { ClawdiaError } from '../protocol/errors';
import { LIMITS } from '../protocol/limits';
import type { Departure, Head } from '../protocol/records/vault';
import { label } from '../protocol/text/text';

export interface Recipient {
  recipient: string;
  kind: 'device' | 'browser' | 'recovery';
  deviceId?: string;
  signingKey?: string;
  addedAt: number;
  /** Whoever signed the records that added it and made it an owner, as `idOf` names them. */
  makers: readonly string[];
  /** Set on a recovery key that has signed a record, and has thereby vouched for all those before it. */
  vouched?: boolean;
  revokedAt?: number;
}

export interface Version {
  version: number;
  /** The record that stored this version. Unlike `version`, which a purge resets, it is never reused. */
  seq: number;
  hash: string;
  size: number;
  at: number;
  /** Who could read this value before being revoked: device ids, or `recovery`. */
  exposedTo: readonly string[];
}

export interface Entry {
  removed: boolean;
  current: Version;
  /** Newest first. */
  earlier: readonly Version[];
}

export interface Collection {
  epoch: number;
  publicKey: string;
  /** Maps each recipient that can read the collection to the `seq` of the record that granted it. */
  readers: ReadonlyMap<string, number>;
  entries: ReadonlyMap<string, Entry>;
}

/** The result of replaying a verified log. It is immutable. */
export interface VaultState {
  /** The hash of the first record, which identifies the vault. */
  id: string;
  head: Head;
  recipients: ReadonlyMap<string, Recipient>;
  revoked: readonly Recipient[];
  departures: readonly Departure[];
  collections: ReadonlyMap<string, Collection>;
}

export const EMPTY_VAULT: VaultState = {
  id: '',
  head: { seq: 0, hash: '' },
  recipients: new Map(),
  revoked: [],
  departures: [],
  collections: new Map(),
};

export type StoredVersion = Version & { name: string };

/** Where a secret is stored. */
export interface Place {
  collection: string;
  name: string;
}

export function keyOf({ collection, name }: Place): string {
  return `${collection}/${name}`;
}

export function entryAt(state: VaultState, { collection, name }: Place): Entry | undefined {
  return state.collections.get(collection)?.entries.get(name);
}

export function isSetUp(state: VaultState): boolean {
  return state.head.seq > 0;
}

export function notSetUp(): ClawdiaError {
  return new ClawdiaError(
    'VAULT_NOT_SET_UP',
    'The vault is not set up.',
    'The owner sets it up in the app, or with `clawdia vault init`.',
  );
}

export function alreadySetUp(): ClawdiaError {
  return new ClawdiaError(
    'CONFLICT',
    'The vault is already set up.',
    'For another recovery key, run `clawdia vault add-recovery`.',
  );
}

export function recoveryRecipients({ recipients }: VaultState): string[] {
  return [...recipients.values()].filter(({ kind }) => kind === 'recovery').map(({ recipient }) => recipient);
}

/** A device's id, or the public half of a recovery key, which has no device. */
export function idOf({ deviceId, recipient }: Recipient): string {
  return deviceId ?? recipient;
}

/** How lists of exposed secrets and the access log name a reader. */
export function readerName({ deviceId }: Recipient): string {
  return deviceId ?? 'recovery';
}

export function signers({ recipients }: VaultState): Recipient[] {
  return [...recipients.values()].filter(({ signingKey }) => signingKey);
}

export function isOwner({ kind, signingKey }: Recipient): boolean {
  return kind === 'device' && signingKey !== undefined;
}

export function signerWith(state: VaultState, signingKey: string): Recipient | undefined {
  for (const recipient of state.recipients.values())
    if (recipient.signingKey === signingKey) return recipient;
  return undefined;
}

export function readableBy(state: VaultState, recipient: string | undefined): string[] {
  return [...state.collections]
    .filter(([, { readers }]) => recipient && readers.has(recipient))
    .map(([name]) => name);
}

/** Those who can decrypt a collection and are neither owners nor recovery keys. */
export function plainReaders({ recipients, collections }: VaultState, collection: string): Recipient[] {
  return [...(collections.get(collection)?.readers.keys() ?? [])].flatMap((key) => {
    const recipient = recipients.get(key);
    return recipient && !recipient.signingKey ? recipient : [];
  });
}

export function requireCollection(state: VaultState, name: string): Collection {
  if (!isSetUp(state)) throw notSetUp();
  const collection = state.collections.get(name);
  if (collection) return collection;
  const hint = `There are: ${[...state.collections.keys()].join(', ')}. Storing a secret in a collection makes it.`;
  throw new ClawdiaError('NOT_FOUND', `There is no collection "${label(name)}".`, hint);
}

export function versionsOf({ current, earlier }: Entry): Version[] {
  return [current, ...earlier];
}

/** Every kept version of every entry, removed ones included. */
export function storedVersions(collection: Collection | undefined): StoredVersion[] {
  return [...(collection?.entries ?? [])].flatMap(([name, entry]) =>
    versionsOf(entry).map((version) => ({ ...version, name })),
  );
}

/** The current version of each entry that is not removed, sorted by name. `names` narrows the list. */
export function liveVersions({ entries }: Collection, names?: string[]): StoredVersion[] {
  const live: StoredVersion[] = [];
  for (const name of names ? new Set(names) : entries.keys()) {
    const entry = entries.get(name);
    if (entry && !entry.removed) live.push({ ...entry.current, name });
  }
  return live.sort((a, b) => (a.name < b.name ? -1 : 1));
}

/** Splits files into runs that each fit one message. There is always at least one run. */
export function bySize<T>(items: readonly T[], sizeOf: (item: T) => number): T[][] {
  const runs: T[][] = [];
  let run: T[] = [];
  let bytes = 0;
  for (const item of items) {
    if (run.length > 0 && bytes + sizeOf(item) > LIMITS.vaultBatchBytes) {
      runs.push(run);
      run = [];
      bytes = 0;
    }
    run.push(item);
    bytes += sizeOf(item);
  }
  return [...runs, run];
}

export function isLive(state: VaultState, collection: string, name: string): boolean {
  return state.collections.get(collection)?.entries.get(name)?.removed === false;
}
