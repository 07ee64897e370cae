// For how long each collection's readers may work from a copy. An owner signs it, so a gateway cannot lengthen it.
import * as z from 'zod';
import { slugField } from '../protocol/fields';
import { isBinding, parseSigned, type VaultDocument } from './documents';
import type { VaultState } from './state';

export const OFFLINE_DOCUMENT = 'offline';

/** Milliseconds by collection. What a revoked owner signed allows nothing. */
export function offlineTimes(state: VaultState, document: VaultDocument | undefined): Map<string, number> {
  if (!document || !isBinding(state, document)) return new Map();
  return new Map(parseSigned(z.array(z.tuple([slugField, z.number().int().positive()])), document.content));
}
