// How the agent and the gateway behave as services: a failure that may be temporary is retried without limit,
// and a permanent one stops the service.

import { sleep, systemClock } from '../../platform/clock';
import { STAYS_STOPPED, serviceManager } from '../../platform/process/service-units';
import { ClawdiaError, hasCode, needsAttention } from '../../protocol/errors';
import { MINUTE, SECOND } from '../../protocol/limits';
import type { Cli } from '../terminal/context';
import { type Stop, stopSignal } from '../terminal/signals';

/**
 * The longest back-off while the keychain is locked. It is long because each try may raise a password prompt.
 */
const KEYCHAIN_PAUSE_MS = 5 * MINUTE;

/**
 * Runs `work`, retrying with back-off when under a service manager; elsewhere a failure is simply thrown.
 * `work` gets a `Stop`, which fires when the process is asked to stop.
 */
export async function stayUp({ printer }: Cli, work: (stop: Stop) => Promise<void>): Promise<void> {
  const manager = serviceManager(process.env);
  // The agent's child processes must not inherit this, and take themselves for services.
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
