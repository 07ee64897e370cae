import { readFileSync } from 'node:fs';
import { sha256Hex } from './signing';

/** The same until this machine restarts, and different for each of its device ids. Only Linux has one. */
export function bootTag(deviceId: string): string | undefined {
  try {
    return sha256Hex(`${deviceId}\n${readFileSync('/proc/sys/kernel/random/boot_id', 'utf8')}`).slice(0, 16);
  } catch {
    return undefined;
  }
}
