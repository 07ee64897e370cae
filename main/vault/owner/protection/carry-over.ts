// A restore brings back values, and ends no protection. So what the replaced vault protects is carried over into
// the restored one, whose next re-key moves it out of readers' reach. The gateway serves no reader until then.

import { wholeOf } from '../../../protocol/records/halves';
import { union } from '../../../protocol/records/scopes';
import type { SignedRecord } from '../../../protocol/records/vault';
import { PROTECTION_DOCUMENT } from '../../document-names';
import { signDocument, type VaultDocument } from '../../documents';
import { Protection } from '../../protection';
import type { VaultState } from '../../state';
import { BINDINGS, isAt, readEntries } from '../../use';
import type { RecoveryKey } from '../recovery-key';

interface Lineage {
  vault: VaultState;
  protection?: VaultDocument;
  bindings?: VaultDocument;
}

/** The documents that the restored vault needs, by name. There are none if it lacks no protection. */
export function protectionAfterRestore(
  restored: Lineage,
  replaced: Lineage,
  key: RecoveryKey,
): [string, SignedRecord][] {
  const then = Protection.of(restored.vault, restored.protection, restored.bindings);
  const now = Protection.of(replaced.vault, replaced.protection, replaced.bindings);
  const lacking = now.places.filter((place) => !then.has(place));
  const values = union(then.stored.values, now.stored.values);
  if (lacking.length === 0 && values.length === then.stored.values.length) return [];
  for (const place of lacking) then.add(place);
  const wholes = now.places.flatMap(({ collection }) => wholeOf(collection) ?? []);
  then.apart = union(then.apart, wholes).filter((name) => ![...then.joined, ...now.joined].includes(name));
  then.unsettled = true;
  const newest = (name: 'protection' | 'bindings') =>
    (replaced[name]?.serial ?? 0) > (restored[name]?.serial ?? 0) ? replaced[name] : restored[name];
  const sign = (
    name: string,
    replaces: VaultDocument | undefined,
    content: unknown,
  ): [string, SignedRecord] => [name, signDocument(restored.vault, key, name, replaces, content)];

  // Each binding keeps its own signature, so it counts only if its signer is an owner of the restored vault.
  const own = readEntries(BINDINGS, restored.bindings);
  const carried = readEntries(BINDINGS, replaced.bindings)
    .filter(({ entry }) => lacking.some(isAt(entry)) && !own.some((one) => isAt(entry)(one.entry)))
    .map(({ text, by, signature }) => ({ text, by, signature }));
  const bindings = [...((restored.bindings?.content ?? []) as unknown[]), ...carried];
  return [
    sign(PROTECTION_DOCUMENT, newest('protection'), then.content(values)),
    ...(carried.length > 0 ? [sign(BINDINGS.document, newest('bindings'), bindings)] : []),
  ];
}
