// What a reader needs besides the log in order to find a secret: what it may use, and what is protected.

import { hasCode } from '../../protocol/errors';
import type { Binding } from '../../protocol/records/binding';
import { BINDINGS_DOCUMENT } from '../document-names';
import { isHalf, Protection } from '../protection';
import { readableBy, type VaultState } from '../state';
import { bindingsIn } from '../use';
import type { Listing, Readable } from './reader';

export interface View extends Listing {
  usable: string[];
  bindings: Binding[];
}

/**
 * Fetches only the documents that the read depends on. `byCollection` is true if it names a collection, and
 * `protect` if it treats protected keys as ones to use though it could read them. `always` asks what is protected in any case.
 */
export async function viewOf(
  { reader, documents, use }: Readable,
  state: VaultState,
  { byCollection = false, protect = false, always = false } = {},
): Promise<View> {
  const read = readableBy(state, reader.keyring.key.ageRecipient);
  const usable = use.filter((name) => state.collections.has(name) && !read.includes(name));
  const hasHalf = byCollection && [...read, ...usable].some((name) => isHalf(state, name));
  const [bindings, protection] = await Promise.all([
    usable.length > 0 || protect ? documents?.(state, BINDINGS_DOCUMENT) : undefined,
    hasHalf || protect || always
      ? // An offline copy that an earlier release made does not say what is protected.
        Protection.load(state, documents).catch((error) =>
          hasCode(error, 'VAULT_NO_COPY') && !protect ? undefined : Promise.reject(error),
        )
      : undefined,
  ]);
  return { usable, protection, bindings: bindingsIn(state, bindings, reader.keyring.primitives) };
}
