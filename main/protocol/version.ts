import { version } from '../../package.json';

export const VERSION: string = version;
export const PROTOCOL = { min: 3, max: 4 } as const;
/** In a challenge's `capabilities`: this gateway understands the `clawdia` block of `connect`. */
export const EXTENSION = 'clawdia.v1';

/** False for anything that is not a version of three numbers. */
export function isOlder(version: string | undefined, than: string): boolean {
  return (
    /^\d+\.\d+\.\d+$/.test(version ?? '') && than.localeCompare(version ?? '', 'en', { numeric: true }) > 0
  );
}
