// Works out which secrets a former reader could know. The log gives that for each version, but only an owner
// can compare values. Where an old value has been stored again or an owner has marked a secret, an
// owner-signed summary document corrects the log's answer.

import * as z from 'zod';
import { entryNameField, idField, slugField } from '../protocol/fields';
import { LIMITS } from '../protocol/limits';
import type { Exposure } from '../protocol/methods/vault';
import type { Departure } from '../protocol/records/vault';
import { addTo } from '../protocol/text/groups';
import { shortId } from '../protocol/text/text';
import { isBinding, parseSigned, type VaultDocument } from './documents';
import type { Operation } from './format';
import { liveVersions, type Recipient, readableBy, readerName, type VaultState } from './state';

/**
 * Each row is a collection, a name, the `seq` of the record that stored the value, and the former readers who
 * could know it. Null in place of the readers marks the entry as not secret.
 */
function summarySchema() {
  return z.array(z.tuple([slugField, entryNameField, z.number(), z.array(idField).nullable()]));
}
export type Summary = z.output<ReturnType<typeof summarySchema>>;

export interface Leak {
  collection: string;
  name: string;
  /** For each former reader, every `collection/name` under which it could read this value. */
  readers: Map<string, string[]>;
}

/**
 * True if the operation requires a ledger update: it changes the values, who could know them, or who may
 * decrypt the ledger.
 */
export function changesLedger(operation: Operation): boolean {
  return operation.op === 'add' ? operation.signingKey !== undefined : operation.op !== 'grant';
}

export function versionKey(collection: string, name: string, seq: number): string {
  return `${collection}/${name}/${seq}`;
}

/** Predicts the departures that the next re-key will log for recipients that are already cut off. */
export function comingDepartures(state: VaultState, cutOff: Recipient[]): Departure[] {
  return cutOff.flatMap((recipient) =>
    readableBy(state, recipient.recipient).map((collection) => ({
      who: readerName(recipient),
      collection,
      from: state.collections.get(collection)?.readers.get(recipient.recipient) ?? 0,
      to: state.head.seq + 1,
    })),
  );
}

/**
 * Lists the exposed secrets from the log and the owners' summary, which needs no owner's key. `unlogged` are
 * departures that the log does not record.
 */
export function summarisedLeaks(
  state: VaultState,
  document: VaultDocument | undefined,
  unlogged: Departure[] = [],
): Leak[] {
  const summary = document && isBinding(state, document) ? document : undefined;
  const corrections = new Map(
    parseSigned(summarySchema(), summary?.content ?? []).map(([collection, name, seq, readers]) => [
      versionKey(collection, name, seq),
      readers,
    ]),
  );
  const since = [...state.departures, ...unlogged].filter(({ to }) => to > (summary?.seq ?? 0));
  return [...state.collections].flatMap(([collection, content]) => {
    const departed = since.filter((departure) => departure.collection === collection);
    return liveVersions(content).flatMap(({ name, seq, exposedTo }) => {
      const corrected = corrections.get(versionKey(collection, name, seq));
      if (corrected === null) return [];
      const later = departed.filter(({ to }) => seq < to).map(({ who }) => who);
      const readers = new Map(
        [...(corrected ?? exposedTo), ...later].map((who) => [who, [`${collection}/${name}`]]),
      );
      return readers.size > 0 ? [{ collection, name, readers }] : [];
    });
  });
}

export interface FormerReader {
  deviceId: string;
  displayName: string;
  /** Every `collection/name` of which it fetched some version. */
  fetched: string[];
}

/** Turns leaks into rows for display. `only` restricts them to the former reader with that id. */
export function describeLeaks(leaks: Leak[], formerReaders: FormerReader[], only?: string): Exposure[] {
  const known = new Map(
    formerReaders.map((reader) => [reader.deviceId, { ...reader, fetched: new Set(reader.fetched) }]),
  );
  return leaks.flatMap(({ collection, name, readers }) => {
    const exposedTo = [...readers]
      .filter(([deviceId]) => !only || deviceId === only)
      .map(([deviceId, places]) => ({
        deviceId,
        displayName: known.get(deviceId)?.displayName ?? shortId(deviceId),
        fetched: places.some((place) => known.get(deviceId)?.fetched.has(place)),
      }));
    return exposedTo.length > 0 ? [{ collection, name, exposedTo }] : [];
  });
}

/** For each device, those of these `collection/name`s that the access log says it has fetched. */
export async function fetchersOf(
  places: string[],
  lookUp: (collection: string, names: string[]) => Promise<{ deviceId: string; name: string }[]>,
): Promise<Map<string, Set<string>>> {
  const byCollection = new Map<string, string[]>();
  for (const [collection = '', name = ''] of [...new Set(places)].map((place) => place.split('/')))
    addTo(byCollection, collection, name);
  const fetched = new Map<string, Set<string>>();
  for (const [collection, names] of byCollection)
    for (let from = 0; from < names.length; from += LIMITS.pageRows)
      for (const { deviceId, name } of await lookUp(collection, names.slice(from, from + LIMITS.pageRows)))
        fetched.set(deviceId, (fetched.get(deviceId) ?? new Set<string>()).add(`${collection}/${name}`));
  return fetched;
}
