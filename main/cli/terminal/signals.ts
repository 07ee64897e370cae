import { isatty } from 'node:tty';

/**
 * How long a repeated signal counts as the same one. One Ctrl-C arrives twice when a parent such as npm
 * forwards it.
 */
const SIGNAL_ECHO_MS = 3000;

/**
 * Ignores SIGHUP if the process seems to run under `nohup`, and returns whether it does. Node resets an
 * ignored SIGHUP at start-up, so `nohup` is inferred from no standard stream being a terminal.
 */
export function outliveHangUp(): boolean {
  const detached = ![0, 1, 2].some((descriptor) => isatty(descriptor));
  if (detached && process.listenerCount('SIGHUP') === 0) process.on('SIGHUP', () => {});
  return detached;
}

export interface Stop {
  signal: AbortSignal;
  asked: Promise<void>;
}

/**
 * Returns a `Stop` that fires when the user or the service manager signals the process to stop. The same
 * signal a few seconds later ends the process at once.
 */
export function stopSignal({ hangUp = true } = {}): Stop {
  const controller = new AbortController();
  for (const name of ['SIGINT', 'SIGTERM', ...(!outliveHangUp() && hangUp ? ['SIGHUP'] : [])]) {
    process.on(name, function stop() {
      controller.abort();
      setTimeout(() => process.off(name, stop), SIGNAL_ECHO_MS).unref();
    });
  }
  return {
    signal: controller.signal,
    asked: new Promise((resolve) => controller.signal.addEventListener('abort', () => resolve())),
  };
}
