import type { SignedRecord } from '../../protocol/vault';
import { type Documents, forgedDocument, verifyDocument } from '../documents';
import type { Primitives } from '../format';
import { rolledBack } from './reader';

/** What a device remembers of the documents that it has seen. */
export interface SerialMemory {
  newestSerial(name: string): number;
  rememberSerials(serials: Record<string, number>): Promise<void>;
}

/** Documents from a gateway, each checked against the verified log and the newest one seen before. */
export function heldDocuments(
  fetch: (name: string) => Promise<SignedRecord | undefined>,
  memory: SerialMemory,
  primitives: Primitives,
): Documents {
  return async (state, name) => {
    // Read first: another process of this device may see, and remember, a newer one meanwhile.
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
