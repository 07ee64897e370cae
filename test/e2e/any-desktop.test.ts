// The one desktop test that drives no X11 tool, so that it also runs on macOS, with its real keychain.
import { homedir } from 'node:os';
import { expect, test } from 'vitest';
import { filesHolding, freePort, lacks } from '../support/basics';
import { machine } from '../support/processes';
import { desktop, launch } from '../support/window/desktop';
import { button, sees } from '../support/window/pages';

test.skipIf(lacks('electron'))(
  'the app keeps its keys in the keychain, admits a machine from its window, and knows it after a restart',
  async () => {
    const session = process.platform === 'darwin' ? { HOME: homedir() } : (await desktop()).env;
    const port = await freePort();
    const [owner, pi] = [
      machine({ env: { ...session, CLAWDIA_PORT: String(port), CLAWDIA_KEYSTORE: 'keychain' } }),
      machine(),
    ];
    const first = await launch(owner);
    await sees(first.page, 'Welcome to Clawdia');
    const joining = pi.start(`join http://127.0.0.1:${port} --name pi`);
    await expect.poll(() => first.labels()).toContain('Approve pi');
    await button(first.page, 'Approve pi').click();
    expect((await joining.exited).code).toBe(0);
    await first.quit();
    await sees((await launch(owner)).page, 'Nobody is waiting');
    expect((await pi.json('status')).connected).toBe(true);
    expect(filesHolding(owner.stateDir, 'AGE-SECRET-KEY-1')).toEqual([]);
  },
);
