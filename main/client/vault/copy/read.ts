// Reads from the offline copy, with every check that a read from the gateway has.

import { ClawdiaError, hasCode } from '../../../protocol/errors';
import { TIMES } from '../../../protocol/limits';
import type { Fetch } from '../../../protocol/records/vault';
import { exactTime, roughTime } from '../../../protocol/text/duration';
import { OFFLINE_DOCUMENT, PROTECTION_DOCUMENT } from '../../../vault/document-names';
import { type Documents, readDocument, verifyDocument } from '../../../vault/documents';
import { readBody, recordHash } from '../../../vault/log';
import { offlineTimes } from '../../../vault/offline';
import { nodePrimitives } from '../../../vault/primitives';
import { type Readable, VaultReader } from '../../../vault/reader/reader';
import { EMPTY_VAULT, requireCollection, type VaultState } from '../../../vault/state';
import type { Connection } from '../../profile/connections';
import type { Profile } from '../../profile/profile';
import { VaultMemory } from '../rollback-memory';
import { type Content, CopyStore, type Stamp } from './store';

const REFRESH = 'It works again once this machine has reached the gateway.';

export function noCopy(collection?: string): ClawdiaError {
  return new ClawdiaError(
    'VAULT_NO_COPY',
    `This machine keeps no offline copy${collection ? ` of "${collection}"` : ''}.`,
    `It takes one when it reads from the gateway, once an owner has run \`clawdia vault offline 7d${collection ? ` --collection ${collection}` : ''}\`.`,
  );
}

function expired(message: string): ClawdiaError {
  return new ClawdiaError('VAULT_COPY_EXPIRED', message, REFRESH);
}

/** Runs a read on the copy, notes it for the access log, and returns it with the copy's age. */
export async function readCopy<T>(
  profile: Profile,
  connection: Connection,
  work: (vault: Readable) => Promise<T>,
): Promise<{ result: T; ageMs: number }> {
  const store = new CopyStore(profile, connection);
  // The stamp is read before the content, so that a concurrent refresh can only make the content look older
  // than it is, never newer.
  const stamp = store.stamp.read();
  const content = stamp && store.content();
  const identity = content && (await profile.identities.load(connection.endpoint));
  if (!stamp || !content || !identity) throw noCopy();

  const now = profile.clock.now();
  const ageMs = now - stamp.confirmedAtMs;
  if (now < stamp.latestAtMs - TIMES.clockStep)
    throw expired(
      `This machine’s clock has gone back by ${roughTime(stamp.latestAtMs - now)}, so the age of its offline copy is unknown.`,
    );
  const read: (Fetch['entries'][number] & { collection: string })[] = [];
  let used: typeof read = [];
  try {
    const memory = new VaultMemory(profile, connection);
    const documents = documentsIn(content, stamp);
    // This machine may have seen a newer head since the copy was made. That is not a rollback, so the copy's
    // log is checked only against its own head.
    const trust = {
      ownerKey: ownerOf(connection, content),
      newestHead: () => logAfter(content, content.records.length).head,
      remember: async () => {},
    };
    const fetch = async ({ collection, entries }: Fetch) => {
      const kept = content.collections.find(({ name }) => name === collection);
      if (!kept) throw noCopy(collection);
      checkAge(collection, times.get(collection), ageMs);
      const stored = requireCollection(state, collection).entries;
      for (const entry of entries) read.push({ collection, ...entry });
      const files = entries.map(({ name, version }) => {
        const { current } = stored.get(name) ?? {};
        if (current?.version !== version) throw noCopy();
        return kept.files[current.hash] ?? '';
      });
      return { key: kept.key, files };
    };
    const reader = new VaultReader(
      { log: async (after) => logAfter(content, after), fetch },
      identity,
      trust,
      nodePrimitives,
      { load: () => memory.checkpoints?.load(), save: async () => {} },
    );
    const state: VaultState = await reader.sync();
    const document = await documents(state, OFFLINE_DOCUMENT);
    if ((document?.serial ?? 0) < memory.newestSerial(OFFLINE_DOCUMENT))
      throw expired('An owner has changed what may be kept offline since this machine’s copy was made.');
    const times = offlineTimes(state, document);
    const [longest = ''] = content.collections
      .map(({ name }) => name)
      .sort((a, b) => (times.get(b) ?? 0) - (times.get(a) ?? 0));
    checkAge(longest, times.get(longest), ageMs);
    const result = await work({ reader, documents, use: stamp.use ?? [], isCopy: true });
    used = read;
    return { result, ageMs };
  } catch (error) {
    if (!(error instanceof ClawdiaError) || !error.code.startsWith('VAULT_FORGED')) throw error;
    throw new ClawdiaError(
      error.code,
      `This machine’s offline copy has been altered. ${error.message}`,
      REFRESH,
    );
  } finally {
    await note(profile, store, now, used);
  }
}

/**
 * The owner key to verify the copy against. None is pinned for this machine's own gateway, so the signer of
 * the first record is trusted: that copy lies beside the gateway's database anyway.
 */
function ownerOf({ ownerKey }: Connection, { records: [first] }: Content): string | undefined {
  return ownerKey ?? (first && readBody(first).by);
}

function checkAge(collection: string, allowedMs: number | undefined, ageMs: number): void {
  if (allowedMs === undefined) throw noCopy(collection);
  if (ageMs > allowedMs)
    throw expired(
      `This machine’s offline copy of "${collection}" is ${roughTime(ageMs)} old, and an owner allows ${exactTime(allowedMs)}.`,
    );
}

function logAfter({ records }: Content, after: number) {
  const last = records.at(-1);
  const head = last ? { seq: records.length, hash: recordHash(last, nodePrimitives) } : EMPTY_VAULT.head;
  return { records: records.slice(after), head };
}

function documentsIn({ documents }: Content, stamp: Stamp): Documents {
  return async (state, name) => {
    if (name === PROTECTION_DOCUMENT && stamp.protection === undefined) throw noCopy();
    // A document that was signed after the log was copied refers to a later record, so it is skipped.
    const signed = documents.find(
      (one) => readDocument(one).name === name && readDocument(one).seq <= state.head.seq,
    );
    return signed && verifyDocument(state, signed, nodePrimitives);
  };
}

/**
 * Records the current time, and the reads for the access log. The time is recorded after a refused read too,
 * so that setting the clock back cannot revive an expired copy.
 */
async function note(
  profile: Profile,
  store: CopyStore,
  now: number,
  read: Parameters<CopyStore['noteReads']>[0],
) {
  try {
    await store.locked(async () => {
      const stamp: Stamp | undefined = store.stamp.read();
      if (stamp && now > stamp.latestAtMs) await store.stamp.write({ ...stamp, latestAtMs: now });
      if (read.length > 0) await store.noteReads(read, now);
    });
  } catch (error) {
    if (!hasCode(error, 'STORAGE_FAILED', 'STORE_DAMAGED')) throw error;
    if (read.length > 0) profile.warn(`This read will not reach the access log. ${error.message}`);
  }
}
