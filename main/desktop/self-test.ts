// The app's part of the self-test. It runs in a second copy of the app, on a scratch state directory.
import { execFile } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { app, type Tray } from 'electron';
import { type Examinations, fail, ok, warn } from '../diagnosis/findings';
import { MINUTE, SECOND } from '../protocol/limits';
import type { Desktop } from './ipc/channel';
import { secondCopy } from './system/install-command';

const WAIT_MS = 20 * SECOND;

/** Runs the self-test in a second copy of the app, and resolves to its report. */
export function runSelfTest(flags: string[]): Promise<{ report: string; passed: boolean }> {
  const [program, words] = secondCopy('--self-test', ...flags);
  return new Promise((resolve) =>
    execFile(program, words, { timeout: 10 * MINUTE }, (error, stdout, stderr) =>
      resolve({
        report: stdout.trim() || `The app did not start: ${stderr.trim().slice(-2000)}`,
        passed: !error,
      }),
    ),
  );
}

export async function selfTestReport(): Promise<string> {
  return (await runSelfTest([])).report;
}

export function appChecks({ window, notices, gateways }: Desktop, tray: Tray): Examinations {
  return {
    async tray() {
      if (process.platform === 'darwin' && tray.getBounds().width === 0)
        return fail('The icon has no place in the menu bar.');
      return (await import('../diagnosis/machine-checks')).tray(gateways.profile);
    },
    async window() {
      const { webContents } = await window.onScreen();
      const isDrawn = () => webContents.executeJavaScript('document.querySelector("main .steps") !== null');
      for (const end = performance.now() + WAIT_MS; performance.now() < end; await sleep(100))
        if (await isDrawn())
          return app.commandLine.hasSwitch('no-sandbox')
            ? warn(
                'It shows its first screen, and has no sandbox.',
                'Run it as an ordinary user, from the deb or the tar.gz.',
              )
            : ok('It shows its first screen, inside the sandbox.');
      return fail('It opened, and did not show its first screen.');
    },
    async notification() {
      let close = () => {};
      const outcome = new Promise<boolean>((resolve) => {
        close = notices.show(
          { title: 'Clawdia’s self-test', body: 'Notifications work.', silent: true },
          resolve,
        );
      });
      const shown = await Promise.race([outcome, sleep(WAIT_MS / 4)]);
      close();
      if (shown) return ok('The desktop took one.');
      return shown === false
        ? warn(
            'The desktop shows none, so the window opens in their place.',
            'On macOS they need a signed build, and your permission.',
          )
        : warn('The desktop did not say whether it showed one.', 'It may be waiting for your permission.');
    },
  };
}
