// What the gateway does with an owner's key, where it holds one. A blind gateway never loads this file.

import type { Commit, Departure } from '../../protocol/records/vault';
import type { Identity } from '../../storage/keys/identity';
import type { Sql } from '../../storage/sql/tables';
import type { Progress, Roll, User } from '../owner/change';
import { Change } from '../owner/change';
import { type Grant, grantAccess } from '../owner/grants';
import { type FetchesOf, Sight } from '../owner/protection/sight';
import { type Due, rekeyDue } from '../owner/rekey';
import { nodePrimitives } from '../primitives';
import { Keyring } from '../reader/keyring';
import { noSuchSecret } from '../reader/reader';
import type { Place, VaultState } from '../state';
import { liveVersions, requireCollection } from '../state';
import type { VaultStore } from './store';

/** This machine as an owner, reading the gateway's own store. */
export interface LocalOwner {
  store: VaultStore;
  owner: Identity;
  sql: Sql;
  now: number;
  roll(): Roll;
}

function keyringOf({ store, owner, sql }: LocalOwner, state = store.state): Keyring {
  return new Keyring({ fetch: (request) => store.fetch(sql, request, state) }, owner, nodePrimitives);
}

function changeOf(local: LocalOwner): Change {
  const { store, owner, now, roll } = local;
  return new Change(store.state, owner, now, {
    keyring: keyringOf(local),
    documents: async (_, name) => store.documents.read(name),
    roll: async () => roll(),
  });
}

async function signLocally(
  local: LocalOwner,
  build: (change: Change) => unknown,
): Promise<Commit | undefined> {
  const change = changeOf(local);
  await build(change);
  return change.seal();
}

export function signAccess(local: LocalOwner, grant: Grant): Promise<Commit | undefined> {
  return signLocally(local, (change) => grantAccess(change, grant));
}

export function signUse(local: LocalOwner, users: User[]): Promise<Commit | undefined> {
  return signLocally(local, (change) => change.grantUse(users));
}

export function signRekey(local: LocalOwner, due: Due, onProgress: Progress): Promise<Commit | undefined> {
  return signLocally(local, (change) => rekeyDue(change, due, onProgress));
}

export function signCatchUp(local: LocalOwner): Promise<Commit | undefined> {
  return signLocally(local, (change) => change.reconcile());
}

/**
 * Lists the exposed secrets from the ledger. Unlike the summary, the ledger also knows the other names under
 * which a value could be fetched.
 */
export async function leaksByLedger(local: LocalOwner, unlogged: Departure[], fetchesOf: FetchesOf) {
  return (await Sight.of(changeOf(local), unlogged))?.leaks(fetchesOf);
}

/**
 * Returns a test of whether a value that a record stores holds a protected one. It is made before the record's
 * rows are written, and run on them afterwards.
 */
export async function protectedValueTest(local: LocalOwner) {
  const gate = await changeOf(local).gate();
  return async (after: VaultState, { collection, name }: Place): Promise<boolean> => {
    const versions = liveVersions(requireCollection(after, collection), [name]);
    const found = await keyringOf(local, after).open(
      after,
      collection,
      versions,
      (value) => gate?.guarded(gate.prints.search(value)) ?? [],
    );
    return found.flat().length > 0;
  };
}

export async function readLocally(local: LocalOwner, collection: string, name: string) {
  const { state } = local.store;
  const versions = liveVersions(requireCollection(state, collection), [name]);
  const [value] = await keyringOf(local).open(state, collection, versions, (bytes) => bytes.slice());
  if (!value) throw noSuchSecret(name);
  return value;
}
