import { shippedFile } from '../platform/paths';

/** How to start this same Clawdia where there is no PATH to find it by. */
export function ownCommand(): string[] {
  if (process.versions.electron) return [process.env.CLAWDIA_LAUNCHER ?? process.execPath];
  return [process.execPath, shippedFile('dist', 'cli', 'clawdia.mjs')];
}
