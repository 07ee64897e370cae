import { existsSync, realpathSync } from 'node:fs';
import { join } from 'node:path';
import { shippedFile } from '../platform/paths';

/** The command line that starts this same copy of Clawdia without a PATH lookup. */
export function ownCommand(): string[] {
  if (process.versions.electron) return [process.env.CLAWDIA_LAUNCHER ?? process.execPath];
  // An installed copy has a folder for each version. The `current` symlink is preferred, since it stays valid
  // after an upgrade.
  const current = join(shippedFile('..'), 'current');
  const root = existsSync(current) && realpathSync(current) === shippedFile() ? current : shippedFile();
  return [process.execPath, join(root, 'dist', 'cli', 'clawdia.mjs')];
}
