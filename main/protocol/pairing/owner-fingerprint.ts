import { sha256 } from '@noble/hashes/sha2.js';
import { hex } from '@scure/base';

function digestOf(ownerKey: string): string {
  return hex.encode(sha256(new TextEncoder().encode(`clawdia/owner-fingerprint/v1\n${ownerKey}`)));
}

/** 128 bits of a hash over the first owner's key, in groups that can be read aloud. */
export function ownerFingerprint(ownerKey: string): string {
  return digestOf(ownerKey)
    .slice(0, 32)
    .replace(/.{4}\B/g, '$&-');
}

/** True if the text is the owner's fingerprint, however spaced, or the key itself as older releases print. */
export function isOwnerFingerprint(typed: string, ownerKey: string | undefined): boolean {
  if (!ownerKey) return false;
  const digits = typed.toLowerCase().replace(/[\s:-]/g, '');
  return typed.trim() === ownerKey || digits === digestOf(ownerKey).slice(0, 32);
}
