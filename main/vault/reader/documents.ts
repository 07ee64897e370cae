// A document is believed only if an owner of this vault signed it, and it is no older than the newest that this
// machine has seen.

import type { SignedRecord } from '../../protocol/records/vault';
import { type Documents, forgedDocument, verifyDocument } from '../documents';
import type { Primitives } from '../format';
import { rolledBack } from './reader';

/** The highest serial that a device has seen of each document, kept to detect a rollback. */
export interface SerialMemory {
  newestSerial(name: string): number;
  rememberSerials(serials: Record<string, number>): Promise<void>;
}

/**
 * Returns a lookup that fetches a document from the gateway, verifies it against the log, and rejects one
 * that is older than this device has already seen.
 */
export function heldDocuments(
  fetch: (name: string) => Promise<SignedRecord | undefined>,
  memory: SerialMemory,
  primitives: Primitives,
): Documents {
  return async (state, name) => {
    // The serial is read before the fetch. Another process on this device may record a newer one meanwhile,
    // which would make this reply look like a rollback.
    const seen = memory.newestSerial(name);
    const signed = await fetch(name);
    const document = signed && verifyDocument(state, signed, primitives);
    if (document && document.name !== name) throw forgedDocument(`another was served in place of "${name}"`);
    const serial = document?.serial ?? 0;
    if (serial < seen) throw rolledBack(`version ${seen} of the document "${name}"`);
    if (serial > seen) await memory.rememberSerials({ [name]: serial });
    return document;
  };
}
