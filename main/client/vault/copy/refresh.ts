// Brings the offline copy up to date from a connected gateway, or deletes what may no longer be kept.

import { ClawdiaError, hasCode, isAway } from '../../../protocol/errors';
import { LIMITS } from '../../../protocol/limits';
import type { Api } from '../../../protocol/methods/table';
import type { Head, SignedRecord } from '../../../protocol/records/vault';
import {
  BINDINGS_DOCUMENT,
  documentsWith,
  OFFLINE_DOCUMENT,
  PROTECTION_DOCUMENT,
} from '../../../vault/document-names';
import { verifyDocument } from '../../../vault/documents';
import { DISTRUST, forgedLog, readBody, recordHash } from '../../../vault/log';
import { offlineTimes } from '../../../vault/offline';
import { nodePrimitives } from '../../../vault/primitives';
import { heldDocuments } from '../../../vault/reader/documents';
import type { VaultReader } from '../../../vault/reader/reader';
import {
  bySize,
  isSetUp,
  liveVersions,
  readableBy,
  requireCollection,
  type VaultState,
} from '../../../vault/state';
import type { Connection } from '../../profile/connections';
import type { Profile } from '../../profile/profile';
import type { VaultMemory } from '../rollback-memory';
import { type Content, CopyStore } from './store';

/** A change to one of these documents refreshes the copy. The others are fetched when that happens. */
const STAMPED = [OFFLINE_DOCUMENT, BINDINGS_DOCUMENT, PROTECTION_DOCUMENT];
const UNSTAMPED = documentsWith('copied').filter((name) => !STAMPED.includes(name));

export interface Contact {
  profile: Profile;
  connection: Connection;
  gateway: Api;
  /** False for a gateway that is too old to keep an owner's documents. */
  hasDocuments: boolean;
  reader: VaultReader;
  memory: VaultMemory;
}

/**
 * Refreshes the offline copy, and returns the shortest offline time, in milliseconds, of the collections
 * kept. It throws only if the gateway is unreachable or its log cannot be read: other trouble with the copy
 * is a warning, and must not stop a read.
 */
export async function refreshCopy(contact: Contact): Promise<number | undefined> {
  const { profile, connection, reader, hasDocuments } = contact;
  const store = new CopyStore(profile, connection);
  const warn = (what: string) => (error: unknown) => {
    if (isAway(error)) throw error;
    profile.warn(`${what} ${ClawdiaError.from(error).message}`);
    return undefined;
  };
  if (!hasDocuments) return void profile.dropCopy(connection);
  let refreshing = false;
  try {
    await reportReads(contact, store).catch(warn('Reads from the offline copy were not reported.'));
    return await reader.withNewest((state) => {
      refreshing = true;
      return refresh(contact, store, state);
    });
  } catch (error) {
    const { code } = ClawdiaError.from(error);
    if (/^(VAULT_(FORGED|ROLLBACK|NO_ACCESS)|MODE_DISABLED|DEVICE_|AUTH_)/.test(code))
      profile.dropCopy(connection);
    if (!refreshing) throw error;
    return warn('The offline copy was not refreshed.')(error);
  }
}

async function reportReads({ gateway }: Contact, store: CopyStore): Promise<void> {
  const all = store.unreported();
  for (let from = 0; from < all.length; from += LIMITS.pageRows) {
    const reads = all.slice(from, from + LIMITS.pageRows);
    await gateway.call('vault.reportReads', { reads });
    await store.locked(() => store.clearReads(reads));
  }
}

/**
 * Runs `read`, and treats a damaged file as missing, with a warning. The gateway has everything needed to
 * rebuild it.
 */
function orRebuilt<T>({ profile }: Contact, read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (!hasCode(error, 'STORE_DAMAGED')) throw error;
    profile.warn(`${error.message}. It is being fetched afresh.`);
    return undefined;
  }
}

async function refresh(contact: Contact, store: CopyStore, state: VaultState): Promise<number | undefined> {
  const { profile, connection, gateway, reader, memory } = contact;
  const signed = async (...names: string[]) => (await gateway.call('vault.documents', { names })).documents;
  let documents: SignedRecord[] = [];
  const fetch = async (name: string) => {
    documents = await signed(name);
    return documents[0];
  };
  const document = isSetUp(state)
    ? await heldDocuments(fetch, memory, nodePrimitives)(state, OFFLINE_DOCUMENT)
    : undefined;
  const times = offlineTimes(state, document);
  const allowed = readableBy(state, reader.keyring.key.ageRecipient).filter((name) => times.has(name));
  // The gateway is asked too, because a reader that has been cut off stays in the log until the re-key.
  const { collections: held = [], use } = allowed.length > 0 ? await gateway.call('vault.access', {}) : {};
  const collections = allowed.filter((name) => held.includes(name));
  if (!document || collections.length === 0) return void profile.dropCopy(connection);

  const { head } = state;
  const { serial } = document;
  const bound = await signed(BINDINGS_DOCUMENT, PROTECTION_DOCUMENT);
  const read = bound.map((one) => verifyDocument(state, one, nodePrimitives));
  const [bindings, protection] = [BINDINGS_DOCUMENT, PROTECTION_DOCUMENT].map(
    (name) => read.find((one) => one.name === name)?.serial ?? 0,
  );
  const before = orRebuilt(contact, () => store.stamp.read());
  const same =
    before?.head.hash === head.hash &&
    before.serial === serial &&
    before.bindings === bindings &&
    before.protection === protection &&
    before.collections.join() === collections.join() &&
    store.holds(before);
  let content: Content | undefined;
  if (!same) {
    const earlier = orRebuilt(contact, () => store.content());
    // If the copy holds a collection that may no longer be kept, delete it first, in case the refresh fails.
    if (earlier?.collections.some(({ name }) => !collections.includes(name))) profile.dropCopy(connection);
    content = {
      records: await recordsUpTo(gateway, head, earlier?.records ?? []),
      documents: [...documents, ...bound, ...(await signed(...UNSTAMPED))],
      collections: [],
    };
    for (const name of collections) content.collections.push(await keep(contact, state, name, earlier));
  }
  await store.locked(async () => {
    // Another process has seen a newer state meanwhile, so writing the copy is left to it.
    if ((memory.newestHead()?.seq ?? 0) > head.seq || memory.newestSerial(OFFLINE_DOCUMENT) > serial) return;
    const digest = content ? await store.writeContent(content) : store.exists && before?.digest;
    const now = profile.clock.now();
    if (digest)
      await store.stamp.write({
        head,
        serial,
        collections,
        use,
        bindings,
        protection,
        digest,
        confirmedAtMs: now,
        latestAtMs: now,
      });
  });
  return Math.min(...collections.map((name) => times.get(name) ?? 0));
}

/**
 * Returns the log's records up to a verified head, fetching those not in `known`. They form a hash chain, so
 * checking it back from the head authenticates them all.
 */
async function recordsUpTo(gateway: Api, head: Head, known: SignedRecord[]): Promise<SignedRecord[]> {
  let records = known.slice(0, head.seq);
  while (records.length < head.seq) {
    const page = await gateway.call('vault.log', { after: records.length });
    if (page.records.length === 0) break;
    records = records.concat(page.records).slice(0, head.seq);
  }
  let hash = head.hash;
  const linked = [...records].reverse().every((record) => {
    if (recordHash(record, nodePrimitives) !== hash) return false;
    hash = readBody(record).prev;
    return true;
  });
  if (linked && records.length === head.seq) return records;
  if (known.length > 0) return recordsUpTo(gateway, head, []);
  throw forgedLog('the gateway serves other records than it did a moment ago');
}

/** Builds one collection of the copy, fetching only the files that the earlier copy lacks. */
async function keep(
  { gateway, reader }: Contact,
  state: VaultState,
  name: string,
  earlier: Content | undefined,
) {
  const collection = requireCollection(state, name);
  const { epoch } = collection;
  const before = earlier?.collections.find((one) => one.name === name && one.epoch === epoch);
  const isSigned = (file: string | undefined, hash: string): file is string =>
    file !== undefined && nodePrimitives.sha256(Buffer.from(file, 'base64')) === hash;
  const files: Record<string, string> = {};
  const lacking = liveVersions(collection).filter(({ hash }) => {
    const file = before?.files[hash];
    if (isSigned(file, hash)) files[hash] = file;
    return !files[hash];
  });
  let key = '';
  for (const run of lacking.length > 0 ? bySize(lacking, ({ size }) => size) : [[]]) {
    const fetched = await gateway.call('vault.fetch', {
      collection: name,
      epoch,
      recipient: reader.keyring.key.ageRecipient,
      entries: run.map((entry) => ({ name: entry.name, version: entry.version })),
      toKeep: true,
    });
    key = fetched.key;
    for (const [index, entry] of run.entries()) {
      const file = fetched.files[index];
      if (!isSigned(file, entry.hash))
        throw new ClawdiaError(
          'VAULT_FORGED_ENTRY',
          `${entry.name} is not the file that an owner signed.`,
          DISTRUST,
        );
      files[entry.hash] = file;
    }
  }
  return { name, epoch, key, files };
}
