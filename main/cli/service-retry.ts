// How the agent and the gateway behave as services: what may heal is tried again without end, and what cannot stops them.

import { sleep, systemClock } from '../platform/clock';
import { STAYS_STOPPED, serviceManager } from '../platform/service-units';
import { ClawdiaError, hasCode, needsAttention } from '../protocol/errors';
import { MINUTE, SECOND } from '../protocol/limits';
import { type Cli, type Stop, stopSignal } from './command';

/** Each try may raise a password prompt. */
const KEYCHAIN_PAUSE_MS = 5 * MINUTE;

/** Outside a service, a failure is simply the command's. `work` is given what says that the process is to stop. */
export async function stayUp({ printer }: Cli, work: (stop: Stop) => Promise<void>): Promise<void> {
  const manager = serviceManager(process.env);
  // Work that the agent runs is not itself a service.
  delete process.env.CLAWDIA_SERVICE;
  const stop = stopSignal();
  if (!manager) return work(stop);
  for (let pauseMs = SECOND; !stop.signal.aborted; ) {
    const startedAt = performance.now();
    try {
      return await work(stop);
    } catch (error) {
      const fault = ClawdiaError.from(error);
      printer.error(fault);
      if (
        needsAttention(fault) ||
        hasCode(fault, 'USAGE', 'UNSUPPORTED') ||
        fault.details.reason === 'other-database'
      ) {
        printer.note('Trying again cannot mend that, so the service stays stopped.');
        process.exitCode = STAYS_STOPPED[manager];
        return;
      }
      if (performance.now() - startedAt > MINUTE) pauseMs = SECOND;
      printer.result({ event: 'retrying', delayMs: pauseMs }, `Trying again in ${pauseMs / SECOND} s.`);
      await sleep(systemClock, pauseMs, stop.signal).catch(() => {});
      pauseMs = Math.min(2 * pauseMs, hasCode(fault, 'KEYCHAIN_LOCKED') ? KEYCHAIN_PAUSE_MS : MINUTE);
    }
  }
}
