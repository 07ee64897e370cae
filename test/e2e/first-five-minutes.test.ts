import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { freePort, LAN, lacks } from '../support/basics';
import { desktop, launch } from '../support/desktop';
import { guardedBy } from '../support/gateway';
import { button, goTo, inspect, openChromium, PHONE, picturePath, readQr, sees } from '../support/pages';
import { machine } from '../support/processes';

async function newUser() {
  const screen = await desktop();
  const owner = machine({ env: { ...screen.env, CLAWDIA_PORT: '0' } });
  const app = await launch(owner);
  await sees(app.page, 'Welcome to Clawdia');
  /** Copies the recovery key from its native dialog, and says that it is saved. */
  const saveRecoveryKey = async () => {
    await button(app.page, 'Set up the vault').click();
    await screen.answerDialog(['Left', 'space'], picturePath('recovery-dialog'));
    const key = screen.clipboard();
    await screen.answerDialog(['Return']);
    return key;
  };
  return { screen, owner, app, page: app.page, saveRecoveryKey };
}

describe.skipIf(lacks('desktop', 'chromium', 'namespaces'))('a new user', () => {
  test('saves the recovery key, imports a .env, adds a machine and a phone, uses a secret there, and revokes', async () => {
    const { screen, owner, page, saveRecoveryKey } = await newUser();
    const recoveryKey = await saveRecoveryKey();
    expect(recoveryKey).toMatch(/^AGE-SECRET-KEY-1/);
    writeFileSync(
      join(owner.home, 'sample.env'),
      'ANTHROPIC_API_KEY=sk-a-known-secret\nDATABASE_URL=postgres://db/app\nGH_TOKEN=ghp_1#cut\n',
    );
    await button(page, 'Import a .env file…').waitFor();
    await page.getByLabel('A .env file').setInputFiles(join(owner.home, 'sample.env'));
    await sees(page, 'Imported 3 secrets');
    await inspect(page, 'imported');

    await goTo(page, 'Add a device');
    await inspect(page, 'allow-network');
    await button(page, 'Allow the network').click();
    await sees(page, `clawdia://join/https/${LAN}:`);
    await page.getByLabel('several addresses').selectOption('10.77.1.1');
    await sees(page, 'clawdia://join/https/10.77.1.1:');
    await inspect(page, 'invite');
    screen.picture(picturePath('invite-screen'));
    const line = await page.locator('.command code').first().innerText();
    expect(`clawdia join ${readQr(picturePath('invite-screen'))}`).toBe(line);
    const pi = machine();
    await pi.ok(`${line.replace('clawdia ', '')} --name raspberry-pi`);
    await sees(page, 'That link has been used');
    expect(await pi.ok('run --only ANTHROPIC_API_KEY -- printenv ANTHROPIC_API_KEY')).toBe(
      'sk-a-known-secret\n',
    );

    await goTo(page, 'My phone');
    await sees(page, 'The browser will warn about the certificate');
    await inspect(page, 'add-phone');
    screen.picture(picturePath('phone-screen'));
    const phone = await (await openChromium())(PHONE);
    await phone.goto(readQr(picturePath('phone-screen')));
    await phone.getByRole('heading', { name: 'Requests' }).waitFor();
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

    await pi.agent('--allow shell');
    await goTo(page, 'Devices');
    await sees(page, 'has-anthropic');
    await inspect(page, 'devices-full');
    await button(page, 'Revoke raspberry-pi').click();
    await screen.answerDialog(['Right', 'space']);
    await sees(page, 'Change 3 secrets');
    await sees(page, 'fetched by raspberry-pi');
    await inspect(page, 'revoked');
    expect(await pi.refusal('run -- true')).toBe('DEVICE_REVOKED');

    await goTo(page, 'Vault');
    await button(page, 'Change GH_TOKEN').click();
    await page.getByLabel('New value').fill('line one\nline two');
    await inspect(page, 'vault-change');
    await button(page, 'Save').click();
    await sees(page, 'Change 2 secrets');
    await button(page, 'Reveal DATABASE_URL').click();
    await sees(page, 'postgres://db/app');
    await inspect(page, 'vault');
    await button(page, 'Copy GH_TOKEN').click();
    await expect.poll(screen.clipboard).toBe('line one\nline two');
    await goTo(page, 'Recipients');
    await sees(page, 'Recovery key');
    await inspect(page, 'recipients');
    await goTo(page, 'Activity');
    await sees(page, 'Revoked raspberry-pi');
    await inspect(page, 'activity');
    await machine().ok(`recover ${url}`, recoveryKey);
    await expect.poll(screen.clipboard, { timeout: 60_000, interval: 1000 }).toBe('');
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
    await button(page, 'Add a secret').waitFor();
    await inspect(page, 'vault-empty');
    await button(page, 'Add a secret').click();
    await page.getByLabel('Name').fill('A');
    await page.getByLabel('Value').fill('one');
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
    await page.evaluate("location.hash = 'vault/recipients'");
    await sees(page, (await invited.json('identity')).checkWords);
    await inspect(page, 'recipients-waiting');
    await button(page, 'Grant invited').click();
    await expect.poll(() => invited.refusal('vault get A')).toBe('ok');
    await server.ok('devices revoke invited --yes');
    await sees(page, 'A re-key is due');
    await inspect(page, 'rekey-due');
    await button(page, 'Re-key now').click();
    await goTo(page, 'Devices');
    await button(page, 'Revoke pi').click();
    await screen.answerDialog(['Right', 'space']);
    await expect.poll(async () => (await server.json('audit --action vault.rekeyed')).entries.length).toBe(2);

    await gateway.stop();
    await sees(page, /Reconnecting \(attempt \d\)/);
    await inspect(page, 'reconnecting');
    await server.gateway(`--port ${port} --blind`);
    await page.getByRole('heading', { name: 'Devices' }).waitFor();
  });
});
