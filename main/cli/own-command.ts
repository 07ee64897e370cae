import { existsSync, realpathSync } from 'node:fs';
import { join } from 'node:path';
import { shippedFile } from '../platform/paths';

/** How to start this same Clawdia where there is no PATH to find it by. */
export function ownCommand(): string[] {
  if (process.versions.electron) return [process.env.CLAWDIA_LAUNCHER ?? process.execPath];
  // An installed copy has a folder for each version, and a link that follows upgrades.
  const current = join(shippedFile('..'), 'current');
  const root = existsSync(current) && realpathSync(current) === shippedFile() ? current : shippedFile();
  return [process.execPath, join(root, 'dist', 'cli', 'clawdia.mjs')];
}
