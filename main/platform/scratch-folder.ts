import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { isRunning } from './process/process-table';

/**
 * Makes a private temporary folder, which must not hold secrets. It first removes any such folders that dead
 * processes left behind.
 */
export function scratchFolder(): { path: string; remove(): void } {
  for (const name of readdirSync(tmpdir())) {
    const pid = /^clawdia-run-(\d+)-/.exec(name)?.[1];
    try {
      if (pid && !isRunning(Number(pid))) rmSync(join(tmpdir(), name), { recursive: true });
    } catch {
      // The folder belongs to another user.
    }
  }
  const path = mkdtempSync(join(tmpdir(), `clawdia-run-${process.pid}-`));
  return { path, remove: () => rmSync(path, { recursive: true, force: true }) };
}
