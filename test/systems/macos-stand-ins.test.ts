// The real app on Linux, with each part of Electron that differs on macOS replaced by one that behaves as it does there.

import { existsSync, readFileSync, readlinkSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { _electron } from 'playwright-core';
import { describe, expect, onTestFinished, test } from 'vitest';
import { withDescendants } from '../../main/platform/process/process-table';
import { takeOverCommands } from '../../main/storage/files/app-command';
import { isAlive, lacks, ROOT, until } from '../support/basics';
import { knocking } from '../support/households';
import { machine, Running, sh } from '../support/processes';
import { desktop, electronCommand, openApp } from '../support/window/desktop';
import { button, inspect } from '../support/window/pages';
import { http } from '../support/wire';

describe.skipIf(lacks('desktop'))('as on macOS', () => {
  // Electron's notes for version 42: an unsigned app's notification emits `failed`.
  test('a notification that fails opens the window in its place', async () => {
    const { app, page, url } = await openApp();
    await app.inMain(
      "electron.Notification.prototype.show = function () { setImmediate(() => this.emit('failed', {}, 'unsigned')); }",
    );
    await page.close();
    const opened = app.electron.waitForEvent('window');
    await knocking(url, ['--name', 'pi']);
    const window = await opened;
    await button(window, 'pi asks to join').first().waitFor();
    await inspect(window, 'missed-notice');
    await button(window, 'Approve pi').click();
    await expect.poll(() => window.getByLabel('Notices').count()).toBe(0);
  });

  // Electron's message_box_mac.mm: an alert with no visible parent runs modally, and the process does nothing else.
  test('a question that is asked with the window closed does not stall the gateway', async () => {
    const { app, page, owner, url } = await openApp();
    await app.inMain(`electron.dialog.showMessageBox = (parent) => {
      globalThis.asked = true;
      if (!parent?.isVisible?.()) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 30000);
      return new Promise(() => {});
    }`);
    await page.close();
    await new Running([...app.command, (await owner.json('invite')).link], { env: owner.env }).exited;
    await expect.poll(() => app.inMain('return globalThis.asked'), { timeout: 10_000 }).toBe(true);
    expect((await http(`${url}/healthz`)).status).toBe(200);
  });

  test.each([
    ['a launch', "'activate', {}", '^Clawdia$'],
    ['a link', "'open-url', { preventDefault() {} }, LINK", 'needs an answer'],
  ])('%s that reaches a service of the same bundle opens the app', async (_, event, title) => {
    const [screen, [executablePath, ...args]] = [await desktop(), electronCommand()];
    const host = machine({ env: { ...screen.env, CLAWDIA_KEYSTORE: 'file' } });
    const service = await _electron.launch({
      executablePath,
      args: [...args, '--cli', '--', 'gateway', '--port', '0'],
      env: host.env,
    });
    const serviceProcess = service.process();
    const lock = join(host.stateDir, 'app/SingletonLock');
    onTestFinished(async () => {
      const pid = Number(readlinkSync(lock).split('-').at(-1));
      const all = await withDescendants([pid, serviceProcess.pid]);
      for (const one of all) sh(`kill -KILL ${one} || true`);
      await until(() => !all.some(isAlive), 'the app to end');
    });
    await until(() => existsSync(join(host.stateDir, 'gateway.sock')), 'the gateway');
    const link = JSON.stringify((await host.json('invite')).link);
    await service.evaluate(
      `(process.mainModule?.require('electron') ?? require('electron')).app.emit(${event.replace('LINK', link)})`,
    );
    await expect.poll(() => screen.windowsNamed('--name', `'${title}'`)).toHaveLength(1);
  });

  test('the npm command runs as the app while the app has the keychain entries, and Node itself never asks for them', async () => {
    const { owner, app } = await openApp();
    await owner.ok('vault init');
    await owner.ok('vault set A', 'one');
    const [binary, ...rest] = app.command;
    await takeOverCommands(owner.stateDir, readFileSync(join(ROOT, 'dist/app-command'), 'utf8'), [
      binary,
      ...rest.filter((word) => word === ROOT),
    ]);

    const trace = await owner.shell(
      'strace -f -qq -e trace=execve -o trace clawdia run -- printenv A; grep -c keychain.cjs trace',
    ).exited;
    expect(trace.stdout).toBe('one\n0\n');
    expect((await owner.run('vault get A')).stderr).toContain('These keys are the app’s');

    rmSync(join(owner.stateDir, 'app/binary'));
    expect((await owner.shell('clawdia vault get A').exited).stdout).toBe('one');
  });

  test('Settings runs the self-test, which tries the tray, the window and a notification too', async () => {
    const { page } = await openApp();
    await page.evaluate("location.hash = 'settings'");
    await button(page, 'Run the self-test').click();
    await page.getByText(/ok +revoke/).waitFor({ timeout: 60_000 });
    expect(await page.locator('pre').innerText()).toMatch(
      /Electron.*ok +keychain.* tray .* window +It shows its first screen.*ok +notification/s,
    );
    await button(page, 'Copy the report').scrollIntoViewIfNeeded();
    await inspect(page, 'self-test');
  });
});
