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

/** Takes the fingerprint however it is spaced, or the key itself, which older releases print in its place. */
export function isOwnerFingerprint(typed: string, ownerKey: string | undefined): boolean {
  if (!ownerKey) return false;
  const digits = typed.toLowerCase().replace(/[\s:-]/g, '');
  return typed.trim() === ownerKey || digits === digestOf(ownerKey).slice(0, 32);
}
