// The document that says how long each collection's readers may use an offline copy. An owner signs it, so a
// gateway cannot extend the time.
import * as z from 'zod';
import { slugField } from '../protocol/fields';
import { isBinding, parseSigned, type VaultDocument } from './documents';
import type { VaultState } from './state';

/** Returns the offline allowance in ms for each collection. A revoked owner's document allows none. */
export function offlineTimes(state: VaultState, document: VaultDocument | undefined): Map<string, number> {
  if (!document || !isBinding(state, document)) return new Map();
  return new Map(parseSigned(z.array(z.tuple([slugField, z.number().int().positive()])), document.content));
}
