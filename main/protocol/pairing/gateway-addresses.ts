// A gateway is identified by its key, and may be reached at any of its addresses.
import { sha256 } from '@noble/hashes/sha2.js';
import { hex } from '@scure/base';
import * as z from 'zod';
import { keyField } from '../fields';
import { LIMITS } from '../limits';
import { gatewayUrl } from './address';

function isAddress(text: string): boolean {
  try {
    return text.startsWith('https://') && gatewayUrl(text) === text;
  } catch {
    return false;
  }
}

export const addressField = z
  .string()
  .max(255)
  .refine(isAddress, 'must be an address such as https://192.168.1.20:18791');

/** The key and addresses that a gateway gives its members. Addresses this version cannot dial are dropped. */
export const whereaboutsSchema = z.object({
  /** The pin of the key that its certificate holds. */
  key: keyField,
  addresses: z.array(z.string()).transform((all) => all.filter(isAddress).slice(0, LIMITS.addresses)),
});
export type Whereabouts = z.output<typeof whereaboutsSchema>;

/** A gateway's name on the local network. It reveals nothing about the owner, and authenticates nothing. */
export function nearbyName(key: string): string {
  const digest = hex.encode(sha256(new TextEncoder().encode(`clawdia/nearby/v1\n${key}`)));
  return `clawdia-${digest.slice(0, 8)}`;
}

/**
 * The placeholder URL for a gateway that reaches a device through a reverse SSH tunnel. It is mapped to a
 * Unix socket, and never looked up in DNS.
 */
export function tunnelUrl(key: string): string {
  return `https://${nearbyName(key)}.tunnel.invalid`;
}

/** The gateway's name, where a host is that of a `tunnelUrl`. */
export function tunnelNameIn(host: string): string | undefined {
  return /^(clawdia-[0-9a-f]{8})\.tunnel\.invalid$/.exec(host)?.[1];
}
