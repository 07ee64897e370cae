// The owner's jobs with machines and their work, done in the real app.
import { describe, expect, test } from 'vitest';
import { bareMachine } from '../support/bare';
import { lacks } from '../support/basics';
import { knocking } from '../support/households';
import { livedInApp } from '../support/lived-in';
import { sshServer } from '../support/servers';
import { openApp, setUpVault } from '../support/window/desktop';
import {
  button,
  focused,
  goTo,
  importLines,
  inspect,
  picturePath,
  sees,
  visit,
} from '../support/window/pages';

describe.skipIf(lacks('desktop'))('in the app', () => {
  test('each machine has a page, work is run again, Activity is searched by its words, and keys find anything', async () => {
    const { screen, app, page, url, machines } = await livedInApp();
    const { 'gpu-box': gpu, pi, 'other-pi': otherPi } = machines;
    await Promise.all([gpu.agent('--allow shell --tag has-gpu'), pi.agent()]);
    await gpu.ok('run -- true');
    await goTo(page, 'Devices');
    const states = () => page.locator('.device .state').allInnerTexts();
    await expect
      .poll(async () => (await states()).map((state) => state === 'Online'))
      .toEqual([...Array(4).fill(true), ...Array(5).fill(false)]);
    await button(page, `Revoke pi (${otherPi.id.slice(0, 8)})`).waitFor();
    await inspect(page, 'devices');
    await expect
      .poll(() => app.labels())
      .toEqual(expect.arrayContaining(['● gpu-box: Online', `○ pi (${otherPi.id.slice(0, 8)}): Offline`]));

    await page.keyboard.press('Control+f');
    expect(await focused(page)).toMatch(/^Search by name/);
    await goTo(page, 'Sessions');
    await sees(page, 'On gpu-box this is given no secrets');
    await page.keyboard.press('Control+n');
    const command = `echo ${'a long command '.repeat(9)}\necho the end of it; exit 3`;
    await page.keyboard.insertText(command);
    await inspect(page, 'session-start');
    await button(page, 'Start').click();
    await page.getByRole('alert').getByText('Failed with code 3').waitFor();
    expect(await page.getByLabel('What was run').inputValue()).toBe(command);
    await inspect(page, 'session-failed');
    await goTo(page, 'Run again');
    await expect.poll(() => page.getByRole('textbox', { name: /^Command/ }).inputValue()).toBe(command);
    await page.getByRole('textbox', { name: /^Command/ }).fill('uname');
    await button(page, 'Start').click();
    await sees(page, 'Finished');
    await goTo(page, 'All sessions');
    await inspect(page, 'sessions');

    await page.keyboard.press('Control+k');
    await page.keyboard.type('gpu');
    await page.getByRole('option', { name: 'gpu-box Online' }).waitFor();
    await page.keyboard.press('Enter');
    for (const text of [
      /by .*, on its request/,
      'Allowed, with no secrets',
      /gpu-box read AWS_ACCESS_KEY_ID/,
      'Failed with code 3',
      'has-gpu',
    ])
      await sees(page, text);
    await inspect(page, 'device');
    await visit(page, `devices/${pi.id}`);
    await sees(page, 'Not allowed');
    await page.keyboard.press('Control+k');
    await page.keyboard.type('api');
    await page.getByRole('option', { name: /OPENAI_API_KEY/ }).waitFor();
    await inspect(page, 'finder');
    await page.getByRole('option', { name: /GEMINI_API_KEY/ }).click();
    await button(page, 'Reveal GEMINI_API_KEY').waitFor();
    await page.keyboard.press('Control+n');
    await page.getByRole('dialog', { name: 'Add a secret' }).waitFor();
    await page.keyboard.press('Escape');

    await visit(page, `devices/${otherPi.id}`);
    await button(page, /^Revoke pi/).click();
    await screen.answerDialog(['Right', 'space']);
    await sees(page, '0 of 12 done');
    await goTo(page, 'Activity');
    await sees(page, 'Gave the collection default a new key');
    await inspect(page, 'activity');
    await page.getByLabel('Search activity').fill('Revoked');
    await expect
      .poll(() => page.locator('main li p:first-child').allInnerTexts())
      .toContain(`Revoked pi (${otherPi.id.slice(0, 8)})`);
    await page.getByLabel('Search activity').fill('admitted gpu');
    await expect
      .poll(() => page.locator('main li p:first-child').allInnerTexts())
      .toEqual(['Admitted gpu-box']);
    await goTo(page, 'Reads');
    await page.getByRole('searchbox').fill('gpu');
    await sees(page, /gpu-box read AWS_ACCESS_KEY_ID.* and 9 more/);
    await inspect(page, 'activity-reads');

    const { joining } = await knocking(url, ['--name', 'new-laptop', '--operator']);
    await expect
      .poll(() => app.menu())
      .toContainEqual({ label: '⚠ Full control of this gateway', enabled: true });
    expect(await app.inMain('return trayTip')).toBe('Clawdia: 1 request waiting, 1 thing to look at');
    await app.inMain('electron.BrowserWindow.getAllWindows()[0].setContentSize(380, 660)');
    await expect.poll(() => page.evaluate('innerWidth')).toBe(380);
    for (const [place, text] of [
      ['requests', 'Full control'],
      ['devices', 'gaming-pc'],
      [`devices/${gpu.id}`, 'Recent work'],
      ['vault', '25 secrets'],
      ['vault/secret/keys/HF_TOKEN', 'Can use it'],
      ['vault/collections', 'read by'],
      ['access', 'build-server'],
      ['change', 'of 12 done'],
      ['sessions', 'uname'],
      ['activity', 'Revoked pi'],
      ['settings', 'This app'],
      ['add/ssh', 'SSH host'],
    ]) {
      await visit(page, place);
      await sees(page, text);
      await inspect(page, `small-${place.replace(/\/\w{64}/, '-one').replaceAll('/', '-')}`);
    }
    const heightOf = async (selector) => (await page.locator(selector).boundingBox()).height;
    expect((await heightOf('header')) + (await heightOf('header nav'))).toBeLessThan(660 / 5);

    await visit(page, 'requests');
    await button(page, 'Approve new-laptop').focus();
    await page.keyboard.press('Space');
    await joining.exited;
    await sees(page, 'Nobody is waiting');
    expect(await focused(page)).not.toBe('BODY');
  }, 240_000);

  test.skipIf(lacks('ssh', 'namespaces', 'node18'))(
    'a bare machine is added over SSH, and Welcome’s steps tick',
    async () => {
      const server = await bareMachine('10.83.0');
      const sshd = await sshServer({ prefix: server.prefix, host: server.far, env: server.env });
      sshd.configure(`Host garage\nHostName ${server.far}\nHost web nas\nHostName nowhere.invalid`);
      sshd.knownHosts();
      const opened = await openApp(sshd.env);
      const { screen, page } = opened;
      const ticks = () => page.getByRole('img', { name: 'Done' }).count();
      await inspect(page, 'first-run');
      await setUpVault(opened, picturePath('recovery-dialog'));
      await expect.poll(ticks).toBe(1);
      await importLines(page, 'A=one');
      await goTo(page, 'Requests');
      await expect.poll(ticks).toBe(2);
      await inspect(page, 'welcome');

      await goTo(page, 'Add a machine');
      await goTo(page, 'Over SSH');
      await button(page, 'garage').click();
      await page.getByLabel('Name (optional)').fill('garage');
      await button(page, 'Add this machine').click();
      await sees(page, 'Logging in');
      await screen.answerDialog(['Return'], picturePath('host-key-dialog'));
      await inspect(page, 'add-ssh');
      expect(sshd.logins()).toBe(0);
      await button(page, 'Add this machine').click();
      await screen.answerDialog(['Right', 'space']);
      await page.getByRole('heading', { name: 'garage', level: 1 }).waitFor({ timeout: 60_000 });
      await sees(page, 'An SSH tunnel to garage, up');
      await inspect(page, 'added-over-ssh');
      expect(await server.clawdia.ok('run -- printenv A')).toBe('one\n');
      await goTo(page, 'Requests');
      await expect.poll(ticks).toBe(3);
    },
  );
});
