import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { isRunning } from './process-table';

/** A private folder for what is no secret. One that a killed process has left goes when the next is made. */
export function scratchFolder(): { path: string; remove(): void } {
  for (const name of readdirSync(tmpdir())) {
    const pid = /^clawdia-run-(\d+)-/.exec(name)?.[1];
    try {
      if (pid && !isRunning(Number(pid))) rmSync(join(tmpdir(), name), { recursive: true });
    } catch {
      // It is another user's.
    }
  }
  const path = mkdtempSync(join(tmpdir(), `clawdia-run-${process.pid}-`));
  return { path, remove: () => rmSync(path, { recursive: true, force: true }) };
}
