// What the gateway does with an owner's key, where it holds one. A blind gateway never loads this file.

import type { Commit, Departure } from '../../protocol/vault';
import type { Identity } from '../../storage/identity';
import type { Sql } from '../../storage/tables';
import type { Leak } from '../exposure';
import { Change } from '../owner/change';
import { Ledger } from '../owner/ledger';
import { LEDGER_DOCUMENT } from '../owner/ledger-format';
import { nodePrimitives } from '../primitives';
import { Keyring } from '../reader/keyring';
import { noSuchSecret } from '../reader/reader';
import { liveVersions, requireCollection } from '../state';
import type { VaultStore } from './store';

function keyringOf(store: VaultStore, owner: Identity, sql: Sql): Keyring {
  return new Keyring({ fetch: (request) => store.fetch(sql, request) }, owner, nodePrimitives);
}

export async function signLocally(
  store: VaultStore,
  owner: Identity,
  sql: Sql,
  now: number,
  build: (change: Change) => unknown,
): Promise<Commit | undefined> {
  const documents = async (_: unknown, name: string) => store.documents.read(name);
  const change = new Change(store.state, keyringOf(store, owner, sql), owner, now, documents);
  await build(change);
  return change.seal();
}

/**
 * Lists the exposed secrets from the ledger. Unlike the summary, the ledger also knows the other names under
 * which a value could be fetched.
 */
export async function leaksByLedger(
  store: VaultStore,
  owner: Identity,
  sql: Sql,
  unlogged: Departure[],
): Promise<Leak[]> {
  const { state, documents } = store;
  const ledger = await Ledger.open(state, documents.read(LEDGER_DOCUMENT), keyringOf(store, owner, sql));
  return ledger.leaks(state, unlogged);
}

export async function readLocally(
  store: VaultStore,
  owner: Identity,
  sql: Sql,
  collection: string,
  name: string,
) {
  const { state } = store;
  const versions = liveVersions(requireCollection(state, collection), [name]);
  const [value] = await keyringOf(store, owner, sql).open(state, collection, versions, (bytes) =>
    bytes.slice(),
  );
  if (!value) throw noSuchSecret(name);
  return value;
}
