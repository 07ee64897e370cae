// Parses and resolves `vault:NAME` and `vault:COLLECTION/NAME`, the references by which a file that is safe
// to commit names a secret.
import { ClawdiaError, hasCode } from '../../protocol/errors';
import { entryNameField, slugField } from '../../protocol/fields';
import type { VaultState } from '../state';
import type { Listing, Located, Readable, VaultReader } from './reader';
import { viewOf } from './view';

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

export function notReadable(name: string, why: string): ClawdiaError {
  return new ClawdiaError(
    'VAULT_NO_ACCESS',
    `This machine may use ${name} and not read it, ${why}.`,
    `\`clawdia run\` gives a placeholder for it. If it is bound to no address, an owner first runs \`clawdia vault bind ${name}\`.`,
  );
}

export function locateReference(
  reader: VaultReader,
  state: VaultState,
  { name, collection, place }: Reference,
  { collections, order, ...listing }: Scope & Listing,
): Located {
  try {
    const listed = reader.list(state, collection ? [collection] : collections, [name], listing);
    return reader.locate(listed, name, collection ? [collection] : (collections ?? order));
  } catch (error) {
    throw placed(error, place);
  }
}

/** Finds a secret that this machine can read. If it may only use that secret, the error says so. */
export function locateReadable(
  reader: VaultReader,
  state: VaultState,
  reference: Reference,
  scope: Scope & Listing,
): Located {
  try {
    return locateReference(reader, state, reference, { ...scope, usable: [] });
  } catch (error) {
    if (!hasCode(error, 'NOT_FOUND', 'VAULT_NO_ACCESS') || !scope.usable?.length) throw error;
    const { name } = locateReference(reader, state, reference, scope);
    throw placed(notReadable(name, 'so it cannot be printed'), reference.place);
  }
}

/** Reads the values in the order of the references. If any is not found, it throws and fetches nothing. */
export async function readReferences(
  vault: Readable,
  references: Reference[],
  scope: Scope,
): Promise<Uint8Array[]> {
  const { reader } = vault;
  const byCollection = scope.collections !== undefined || references.some(({ collection }) => collection);
  const secrets = await reader.read(async (state) => {
    const view = await viewOf(vault, state, { byCollection });
    return references.map((one) => locateReadable(reader, state, one, { ...scope, ...view }));
  });
  return secrets.map(({ value }) => value);
}
