// Bindings and use grants, each kind in a document beside the log. Every entry has a signature of its own, so
// that revoking an owner voids what that owner made and leaves the rest.

import * as z from 'zod';
import { idField, keyField, signatureField, slugField } from '../protocol/fields';
import { type Binding, bindingFields } from '../protocol/records/binding';
import { BINDINGS_DOCUMENT, GRANTS_DOCUMENT } from './document-names';
import { parseSigned, type VaultDocument } from './documents';
import type { Primitives } from './format';
import { type Place, signerWith, type VaultState } from './state';

export interface UseGrant {
  deviceId: string;
  collection: string;
  at: number;
}

/** A binding or use grant with its signature, which covers `text`, the entry's exact JSON. */
export interface SignedEntry<Entry> {
  entry: Entry;
  text: string;
  by: string;
  signature: string;
}

export interface EntryKind<Entry> {
  document: string;
  schema(): z.ZodType<Entry>;
}

export const BINDINGS: EntryKind<Binding> = {
  document: BINDINGS_DOCUMENT,
  schema: () => z.strictObject(bindingFields()),
};
export const GRANTS: EntryKind<UseGrant> = {
  document: GRANTS_DOCUMENT,
  schema: () => z.strictObject({ deviceId: idField, collection: slugField, at: z.number() }),
};

export function entryText({ id }: VaultState, { document }: EntryKind<unknown>, text: string): string {
  return `clawdia/vault-${document}/v1\n${id}\n${text}`;
}

/** Parses a document's entries without checking their signatures; `stands` does that. */
export function readEntries<Entry>(
  kind: EntryKind<Entry>,
  document: { content: unknown } | undefined,
): SignedEntry<Entry>[] {
  if (!document) return [];
  const schema = kind.schema();
  const signed = parseSigned(
    z.array(z.object({ text: z.string(), by: keyField, signature: signatureField })),
    document.content,
  );
  // An entry with an unknown field is ignored, since that field might be a restriction.
  return signed.flatMap((one) => {
    try {
      return { ...one, entry: schema.parse(JSON.parse(one.text)) };
    } catch {
      return [];
    }
  });
}

const verified = new WeakMap<object, boolean>();

/** True if the entry's signature is valid and its signer is still an owner or a recovery key. */
export function stands<Entry>(
  state: VaultState,
  kind: EntryKind<Entry>,
  signed: SignedEntry<Entry>,
  primitives: Primitives,
): boolean {
  if (!signerWith(state, signed.by)) return false;
  if (!verified.has(signed))
    verified.set(signed, primitives.verify(signed.by, entryText(state, kind, signed.text), signed.signature));
  return verified.get(signed) === true;
}

export function bindingsIn(
  state: VaultState,
  document: VaultDocument | undefined,
  primitives: Primitives,
): Binding[] {
  return readEntries(BINDINGS, document)
    .filter((signed) => stands(state, BINDINGS, signed, primitives))
    .map(({ entry }) => entry);
}

export function isAt(place: Place) {
  return ({ collection, name }: Place) => collection === place.collection && name === place.name;
}
