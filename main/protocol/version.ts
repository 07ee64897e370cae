import { version } from '../../package.json';

export const VERSION: string = version;
export const PROTOCOL = { min: 3, max: 4 } as const;
/** Listed in a challenge's `capabilities` if the gateway understands the `clawdia` block of `connect`. */
export const EXTENSION = 'clawdia.v1';

/** True if `version` is older than `than`. False if `version` is not of the form `1.2.3`. */
export function isOlder(version: string | undefined, than: string): boolean {
  return (
    /^\d+\.\d+\.\d+$/.test(version ?? '') && than.localeCompare(version ?? '', 'en', { numeric: true }) > 0
  );
}
