// `vault:NAME` and `vault:COLLECTION/NAME`, as files that can be committed name a secret.
import { ClawdiaError } from '../../protocol/errors';
import { entryNameField, slugField } from '../../protocol/fields';
import type { VaultState } from '../state';
import type { Located, VaultReader } from './reader';

export const REFERENCE_PREFIX = 'vault:';

export interface Reference {
  name: string;
  collection?: string;
  /** Where it is written, for an error. */
  place?: { text: string; line?: number };
}

/** Where a name without a collection is looked for. */
export interface Scope {
  /** Just in these, of which the later wins. */
  collections?: string[];
  /** Which wins where no collections are named. */
  order?: string[];
  /** Collections that count although this device cannot read them. */
  usable?: string[];
}

export function placed(error: unknown, place: Reference['place']): ClawdiaError {
  const { code, message, hint, details } = ClawdiaError.from(error);
  return new ClawdiaError(code, place ? `${place.text}: ${message}` : message, hint, {
    ...details,
    line: place?.line,
  });
}

/** Reads `NAME` or `COLLECTION/NAME`. The message does not repeat it, since a slip may have put a value there. */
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

/** The values, in the order of the references. One that cannot be found fails them all, and nothing is fetched. */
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
