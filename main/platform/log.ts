import { renameSync, statSync } from 'node:fs';
import { join } from 'node:path';
import pino from 'pino';
import { LIMITS } from '../protocol/limits';

export type Log = Pick<pino.Logger, 'info' | 'warn' | 'error'>;

/** Opens `clawdia.log`, a log of JSON lines. Callers must log codes and ids, never request parameters. */
export function openLog(stateDir: string): Log & { close(): void } {
  const path = join(stateDir, 'clawdia.log');
  const file = pino.destination({ dest: path, sync: true, mode: 0o600, maxLength: 1024 * 1024 });
  // A full disk must not stop the gateway from answering.
  file.on('error', () => {});
  const rotating = {
    write(line: string) {
      try {
        if (statSync(path).size > LIMITS.logFileBytes) {
          renameSync(path, `${path}.1`);
          file.reopen();
        }
        file.write(line);
      } catch {
        // A failure to write the log is ignored, as there is nowhere left to report it.
      }
    },
  };
  return Object.assign(pino({ base: undefined }, rotating), { close: () => file.destroy() });
}
