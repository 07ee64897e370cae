// Every document that owners sign. The module that is named beside each has its schema, and is loaded only by
// those who read it.

/** `offline.ts` */
export const OFFLINE_DOCUMENT = 'offline';
/** `use.ts` */
export const BINDINGS_DOCUMENT = 'bindings';
/** `use.ts` */
export const GRANTS_DOCUMENT = 'use-grants';
/** `protection.ts` */
export const PROTECTION_DOCUMENT = 'protection';
/** `exposure.ts` */
export const EXPOSURE_DOCUMENT = 'exposure';
/** `owner/ledger-format.ts` */
export const LEDGER_DOCUMENT = 'ledger';

/**
 * - `member`: every member reads it, and not only owners and the gateway.
 * - `copied`: it is part of an offline copy.
 * - `audited`: a change to it has audit lines of its own.
 */
type Trait = 'member' | 'copied' | 'audited';

const DOCUMENTS: Record<string, Trait[]> = {
  [EXPOSURE_DOCUMENT]: ['member', 'copied'],
  [OFFLINE_DOCUMENT]: ['member', 'copied'],
  [BINDINGS_DOCUMENT]: ['member', 'copied', 'audited'],
  [PROTECTION_DOCUMENT]: ['member', 'copied', 'audited'],
  [LEDGER_DOCUMENT]: [],
  [GRANTS_DOCUMENT]: ['audited'],
};

/** With no trait, all of them. */
export function documentsWith(trait?: Trait): string[] {
  return Object.keys(DOCUMENTS).filter((name) => !trait || DOCUMENTS[name]?.includes(trait));
}
