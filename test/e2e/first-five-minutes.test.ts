import { describe, expect, test } from 'vitest';
import { TIMES } from '../../main/protocol/limits';
import { freePort, lacks } from '../support/basics';
import { guardedBy } from '../support/gateway';
import { machine } from '../support/processes';
import { desktop, launch, setUpVault } from '../support/window/desktop';
import {
  button,
  goTo,
  importLines,
  inspect,
  openChromium,
  PHONE,
  picturePath,
  readQr,
  sees,
  visit,
} from '../support/window/pages';

/** Notes the timers of this length that the app sets from now on, and returns a way to have them fire early. */
async function holdTimers(app, length) {
  await app.inMain(`
    const real = setTimeout;
    globalThis.heldTimers = [];
    globalThis.setTimeout = (action, ms, ...rest) => {
      if (ms === ${length}) heldTimers.push(action);
      return real(action, ms, ...rest);
    };`);
  return () => app.inMain('for (const action of heldTimers) action();');
}

async function newUser() {
  const screen = await desktop();
  const owner = machine({ env: { ...screen.env, CLAWDIA_PORT: '0' } });
  const app = await launch(owner);
  await sees(app.page, 'Welcome to Clawdia');
  const saveRecoveryKey = () => setUpVault({ screen, page: app.page });
  return { screen, owner, app, page: app.page, saveRecoveryKey };
}

describe.skipIf(lacks('desktop', 'chromium', 'namespaces'))('a new user', () => {
  test('saves the recovery key, imports a .env, adds a machine and a phone, uses a secret there, and revokes', async () => {
    const { screen, owner, app, page, saveRecoveryKey } = await newUser();
    const recoveryKey = await saveRecoveryKey();
    expect(recoveryKey).toMatch(/^AGE-SECRET-KEY-1/);
    await importLines(
      page,
      'ANTHROPIC_API_KEY=sk-a-known-secret\nDATABASE_URL=postgres://db/app\nSMTP_PASSWORD=one\nSESSION_SECRET=two\n',
    );

    await visit(page, 'add');
    await inspect(page, 'allow-network');
    await button(page, 'Allow the network').click();
    await sees(page, 'You get one line');
    await page.getByLabel('several addresses').selectOption('10.77.1.1');
    await page.getByText('https://10.77.1.1:').waitFor({ state: 'attached' });
    await inspect(page, 'invite-choice');
    await button(page, 'Make the line').click();
    await sees(page, 'The machine reads default.');
    const lines = () => page.locator('section .command code').allInnerTexts();
    const [install, line] = await lines();
    expect(install).toContain('/install/');
    expect(line).toContain('clawdia://join/https/10.77.1.1:');
    await goTo(page, 'Devices');
    await goTo(page, 'Add a device');
    await sees(page, 'Open invites (1)');
    expect(await lines()).toEqual([install, line]);
    await inspect(page, 'invite');
    const pi = machine();
    await pi.ok(`${line.replace('clawdia ', '')} --name raspberry-pi`);
    await sees(page, 'raspberry-pi has joined');
    await sees(page, 'Reads default · Uses its protected keys.');
    await inspect(page, 'invite-used');
    expect(await pi.ok('run -- printenv DATABASE_URL')).toBe('postgres://db/app\n');
    expect(await pi.ok('run -- printenv ANTHROPIC_API_KEY')).not.toContain('known-secret');

    await goTo(page, 'My phone');
    await button(page, 'Show the code').click();
    await sees(page, 'The browser will warn about the certificate');
    await inspect(page, 'add-phone');
    screen.picture(picturePath('phone-screen'));
    const phone = await (await openChromium())(PHONE);
    await phone.goto(readQr(picturePath('phone-screen')));
    await phone.getByRole('heading', { name: 'Requests' }).waitFor();
    await sees(page, 'Chrome on Android has signed in');
    await sees(page, 'Hands out default');
    const { url } = (await owner.json('status')).gateway.clawdia.network;
    const byPhone = machine().start(`join ${url} --code --name build-server --json`);
    await phone.goto((await byPhone.event('waiting')).verificationUriComplete);
    await button(phone, /^Approve/).tap();
    expect((await byPhone.event('paired')).collections).toEqual(['default']);

    const typedIn = machine().start(`join ${url} --code --name guest --json`);
    await goTo(page, 'Type a code');
    await page
      .getByLabel('The code on the new machine')
      .fill((await typedIn.event('waiting')).userCode.toLowerCase());
    await page.keyboard.press('Enter');
    await page.getByRole('radiogroup', { name: 'default' }).getByLabel('None').check();
    await button(page, /^Approve/).click();
    expect((await typedIn.event('paired')).collections).toEqual([]);

    await goTo(phone, 'See your devices');
    await goTo(phone, 'Vault');
    await button(phone, 'Ask for access').tap();
    await goTo(page, 'Requests');
    await sees(page, await phone.locator('.words').innerText());
    await inspect(page, 'phone-asks');
    await button(page, 'Approve secrets for Chrome on Android').click();
    await sees(phone, '3 secrets');

    const agent = await pi.agent();
    await goTo(phone, 'Devices');
    await button(phone, 'Suspend raspberry-pi').tap();
    await button(phone, 'Suspend it now').tap();
    await goTo(page, 'Decide');
    await inspect(page, 'suspended');
    await button(page, 'Let it back in').click();
    await expect.poll(() => pi.refusal('run -- true')).toBe('ok');
    await button(page, 'Revoke raspberry-pi').click();
    await screen.answerDialog(['Right', 'space']);
    await sees(page, '0 of 3 done');
    await sees(page, 'Fetched by raspberry-pi');
    expect(await pi.refusal('run -- true')).toBe('DEVICE_REVOKED');
    expect((await agent.exited).code).toBe(1);

    await page.getByRole('link', { name: 'SMTP_PASSWORD' }).click();
    await button(page, 'Change SMTP_PASSWORD').click();
    await page.getByLabel('New value').fill('line one\nline two');
    await button(page, 'Save').click();
    await page.getByRole('link', { name: 'To change 2' }).waitFor();
    const letTimePass = await holdTimers(app, TIMES.clipboard);
    await button(page, 'Copy SMTP_PASSWORD').click();
    await expect.poll(screen.clipboard).toBe('line one\nline two');
    await machine().ok(`recover ${url}`, recoveryKey);
    expect(screen.clipboard()).toBe('line one\nline two');
    await letTimePass();
    await expect.poll(screen.clipboard).toBe('');
  }, 180_000);

  test('makes the tray the remote owner of a blind gateway, and counts requests from both', async () => {
    const { screen, owner, app, page, saveRecoveryKey } = await newUser();
    const server = machine();
    const port = await freePort();
    const gateway = await server.gateway(`--port ${port} --blind`);
    await goTo(page, 'manage it from here');
    await button(page, 'Add a gateway').click();
    await page.getByLabel(/^Address/).fill(await guardedBy('proxy-key', gateway.url));
    await page.getByLabel('Name').fill('Rented server');
    await inspect(page, 'add-gateway');
    await page.keyboard.press('Enter');
    await page.getByLabel('Bearer key').fill('proxy-key');
    await button(page, 'Save and retry').click();
    await sees(page, 'clawdia devices approve');
    const command = await page.locator('.command code').innerText();
    await button(page, 'Cancel').click();
    await sees(page, 'Disconnected');
    await server.ok(command.replace('clawdia ', ''));
    await button(page, 'Open Rented server').click();
    await saveRecoveryKey();
    await goTo(page, 'Vault');
    await sees(page, 'No secrets yet');
    await inspect(page, 'vault-empty');
    await goTo(page, 'Add a secret');
    await page.getByLabel('Name').fill('A');
    await page.getByLabel(/^Value/).fill('one');
    await button(page, 'Save').click();
    await button(page, 'Reveal A').waitFor();

    const [pi, invited] = [machine(), machine()];
    const joining = pi.start(`join ${gateway.url} --name pi`);
    machine().start(`join ${(await owner.json('status --gateway local')).url} --name at-home`);
    await expect.poll(() => app.inMain('return trayTip')).toBe('Clawdia: 2 requests waiting');
    await goTo(page, 'Requests');
    await button(page, 'Approve pi').click();
    await joining.exited;
    expect(await pi.ok('vault get A')).toBe('one');

    await invited.ok(`join ${(await server.json('invite')).link} --name invited`);
    await sees(page, (await invited.json('identity')).checkWords);
    await inspect(page, 'awaiting');
    await button(page, 'Approve secrets for invited').click();
    await expect.poll(() => invited.refusal('vault get A')).toBe('ok');
    await server.ok('devices revoke invited --yes');
    await sees(page, 'A re-key is due');
    await inspect(page, 'rekey-due');
    await button(page, 'Re-key now').click();
    await goTo(page, 'Devices');
    await button(page, 'Revoke pi').click();
    await screen.answerDialog(['Right', 'space']);
    await expect.poll(async () => (await server.json('audit --action vault.rekeyed')).entries.length).toBe(2);
    await sees(page, '0 of 1 done');

    await gateway.stop();
    await sees(page, /Reconnecting \(attempt \d\)/);
    await inspect(page, 'reconnecting');
    await server.gateway(`--port ${port} --blind`);
    await page.getByRole('heading', { name: 'Secrets to change' }).waitFor();
  });
});
