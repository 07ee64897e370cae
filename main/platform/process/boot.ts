import { readFileSync } from 'node:fs';
import { sha256Hex } from '../keys/signing';

/**
 * Returns a tag that is stable until this machine reboots, and differs for each of its device ids. Undefined
 * outside Linux.
 */
export function bootTag(deviceId: string): string | undefined {
  try {
    return sha256Hex(`${deviceId}\n${readFileSync('/proc/sys/kernel/random/boot_id', 'utf8')}`).slice(0, 16);
  } catch {
    return undefined;
  }
}
