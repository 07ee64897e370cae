// Parses and resolves `vault:NAME` and `vault:COLLECTION/NAME`, the references by which a file that is safe
// to commit names a secret.
import { ClawdiaError } from '../../protocol/errors';
import { entryNameField, slugField } from '../../protocol/fields';
import type { VaultState } from '../state';
import type { Located, VaultReader } from './reader';

export const REFERENCE_PREFIX = 'vault:';

export interface Reference {
  name: string;
  collection?: string;
  /** Where the reference was written, for error messages. */
  place?: { text: string; line?: number };
}

/** Where a name without a collection is looked for. */
export interface Scope {
  /** Search only these collections. If several have the name, the latest wins. */
  collections?: string[];
  /** The precedence when `collections` is not given: the latest in this list wins. */
  order?: string[];
  /** Collections to search too, which this device may use but not read. */
  usable?: string[];
}

export function placed(error: unknown, place: Reference['place']): ClawdiaError {
  const { code, message, hint, details } = ClawdiaError.from(error);
  return new ClawdiaError(code, place ? `${place.text}: ${message}` : message, hint, {
    ...details,
    line: place?.line,
  });
}

/**
 * Parses `NAME` or `COLLECTION/NAME`. The error does not quote the text, which may be a secret value written
 * there by mistake.
 */
export function readReference(text: string, place?: Reference['place']): Reference {
  const [name = '', collection, ...more] = text.split('/').reverse();
  if (
    entryNameField.safeParse(name).success &&
    slugField.optional().safeParse(collection).success &&
    more.length === 0
  )
    return { name, collection, place };
  throw placed(
    new ClawdiaError('INVALID_REQUEST', 'That does not name a secret.', 'Write NAME or COLLECTION/NAME.'),
    place,
  );
}

export function locateReference(
  reader: VaultReader,
  state: VaultState,
  { name, collection, place }: Reference,
  { collections, order, usable }: Scope,
): Located {
  try {
    const listed = reader.list(state, collection ? [collection] : collections, [name], usable);
    return reader.locate(listed, name, collections ?? order);
  } catch (error) {
    throw placed(error, place);
  }
}

/** Reads the values in the order of the references. If any is not found, it throws and fetches nothing. */
export async function readReferences(
  reader: VaultReader,
  references: Reference[],
  scope: Scope,
): Promise<Uint8Array[]> {
  const secrets = await reader.read((state) =>
    references.map((one) => locateReference(reader, state, one, scope)),
  );
  return secrets.map(({ value }) => value);
}
