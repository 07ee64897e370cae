// Which secrets a former reader could know. The log says so for each version. Only an owner can compare
// values, so where a value has come back or been marked, the owner's summary corrects the log.

import * as z from 'zod';
import { entryNameField, idField, slugField } from '../protocol/fields';
import type { Exposure } from '../protocol/methods/vault';
import { shortId } from '../protocol/text';
import type { Departure } from '../protocol/vault';
import { isBinding, parseSigned, type VaultDocument } from './documents';
import type { Operation } from './format';
import { liveVersions, type Recipient, readableBy, readerName, type VaultState } from './state';

export const EXPOSURE_DOCUMENT = 'exposure';

/** Collection, name, the record that stored the value, and who could know it. Null marks it as not secret. */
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

/** True for an operation that changes the values, who could know them, or who may open the owners' ledger. */
export function changesLedger(operation: Operation): boolean {
  return operation.op === 'add' ? operation.signingKey !== undefined : operation.op !== 'grant';
}

export function versionKey(collection: string, name: string, seq: number): string {
  return `${collection}/${name}/${seq}`;
}

/** The departures that the next re-key will record, for recipients that have been cut off. */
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

/** The exposed secrets as anybody but an owner can know them. `unlogged` are departures that the log lacks. */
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

/** Leaks as people are shown them, those of one reader if `only` names it. */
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
