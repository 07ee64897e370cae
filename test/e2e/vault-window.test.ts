// The owner's jobs in the vault, done in the real app. The CLI only stands for the other machines.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { lacks } from '../support/basics';
import { livedInApp } from '../support/lived-in';
import { machine } from '../support/processes';
import { copyRecoveryKey } from '../support/window/desktop';
import { button, focused, goTo, inspect, paste, sees, visit } from '../support/window/pages';

const open = (page, name) => page.getByRole('link', { name: new RegExp(`^${name} `) }).click();

describe.skipIf(lacks('desktop'))('in the app, with 25 secrets and 9 machines', () => {
  test('a secret shows its readers and last use, and is changed, renamed, moved and removed with Undo', async () => {
    const { screen, page, machines } = await livedInApp();
    const { pi, 'web-1': web } = machines;
    await web.ok('run --only DATABASE_URL -- true');
    await goTo(page, 'Vault');
    await sees(page, '25 secrets');
    await open(page, 'DATABASE_URL');
    await sees(page, /Read by web-1/);
    await button(page, 'Reveal DATABASE_URL').click();
    await sees(page, 'value-of-DATABASE_URL');
    expect(await page.getByRole('definition').first().innerText()).toMatch(
      new RegExp(`pi \\(${pi.id.slice(0, 8)}\\)`),
    );

    await button(page, 'Change DATABASE_URL').click();
    await page.keyboard.type('a-token');
    await inspect(page, 'vault-change');
    await page.keyboard.press('Enter');
    await sees(page, 'Version 2');
    expect(await pi.ok('vault get DATABASE_URL')).toBe('a-token');
    expect(await focused(page)).toBe('Change DATABASE_URL');
    await button(page, 'Copy DATABASE_URL').click();
    await expect.poll(screen.clipboard).toBe('a-token');
    await inspect(page, 'vault');
    await button(page, 'Restore version 1').click();
    await sees(page, 'Version 3');

    await button(page, 'Rename DATABASE_URL').click();
    await page.getByLabel(/^Name/).fill('not a name');
    await page.keyboard.press('Enter');
    await sees(page, 'The name must be 1 to 128 letters');
    await inspect(page, 'vault-bad-name');
    await page.getByLabel(/^Name/).fill('DB_URL');
    await page.keyboard.press('Enter');
    await button(page, 'Reveal DB_URL').waitFor();
    expect(await pi.ok('vault get DB_URL')).toBe('value-of-DATABASE_URL');

    await page.getByLabel('Show the collection').selectOption('default');
    await page.getByLabel('Select AWS_ACCESS_KEY_ID').check();
    await page.getByLabel('Select AWS_SECRET_ACCESS_KEY').click({ modifiers: ['Shift'] });
    await button(page, /^Move 3 secrets/).click();
    await page.getByLabel('To the collection').selectOption('production');
    await sees(page, /Will no longer be given.*gpu-box/);
    await inspect(page, 'vault-move');
    await page.getByRole('dialog').getByRole('button', { name: 'Move' }).click();
    await sees(page, 'Moved 3 secrets to production');
    expect(await pi.refusal('vault get AWS_REGION')).toBe('NOT_FOUND');
    expect(await web.refusal('vault get AWS_REGION')).toBe('ok');
    await button(page, 'Undo').click();
    await sees(page, '12 secrets');

    await page.getByLabel('Select all').check();
    await button(page, 'Remove 12 secrets').click();
    await sees(page, 'Removed 12 secrets');
    await inspect(page, 'vault-removed');
    expect(await pi.refusal('vault get GH_TOKEN')).toBe('NOT_FOUND');
    await button(page, 'Undo').click();
    await expect.poll(() => pi.refusal('vault get GH_TOKEN')).toBe('ok');

    await open(page, 'GH_TOKEN');
    await button(page, 'Bind it to an address').click();
    await inspect(page, 'vault-bind');
    await page.keyboard.press('Enter');
    await sees(page, 'sends this key to api.github.com, github.com');
    await button(page, 'Unbind').click();
    await button(page, 'Bind it to an address').waitFor();
  });

  test('a collection is made, a .env is picked, dropped or pasted and previewed, and a backup opens with a new recovery key', async () => {
    const { screen, owner, app, page, machines } = await livedInApp();
    await goTo(page, 'Vault');
    await goTo(page, 'Collections');
    await button(page, 'New collection').click();
    await page.getByLabel(/^Name/).fill('staging');
    await page.getByLabel('While the gateway sleeps').selectOption({ label: 'Kept for 12 hours' });
    await button(page, 'Make it').click();
    await expect.poll(() => page.getByLabel('Keep staging offline').inputValue()).toBe('43200000');
    await inspect(page, 'collections');

    const file = join(owner.home, '.env');
    writeFileSync(file, `GH_TOKEN=newer\nAWS_REGION=value-of-AWS_REGION\nFRESH=1\nURL=db://\${FRESH}\n`);
    await app.inMain(`electron.dialog.showOpenDialog = async (_, { properties }) =>
      ({ filePaths: properties.includes('showHiddenFiles') ? [${JSON.stringify(file)}] : [${JSON.stringify(owner.home)}] })`);
    await visit(page, 'vault/import');
    await inspect(page, 'import');
    await button(page, 'Choose its folder…').click();
    await sees(page, 'From .env');
    await button(page, 'Cancel').click();
    await button(page, 'Choose a file…').click();
    const listed = (name) => page.getByRole('list', { name }).innerText();
    expect(await listed('New')).toBe('FRESH\nURL');
    expect(await listed('Will replace')).toBe('GH_TOKEN');
    expect(await listed('The same')).toBe('AWS_REGION');
    await sees(page, /Line 4: URL .*Docker Compose/);
    await inspect(page, 'import-preview');
    expect(await machines.pi.ok('vault get GH_TOKEN')).toBe('value-of-GH_TOKEN');
    expect(await page.content()).not.toContain('newer');
    await page.getByLabel('Read quotes').selectOption('compose');
    await page.getByText('Line 4').waitFor({ state: 'detached' });
    await button(page, 'Import 3 secrets').click();
    await sees(page, 'Imported 3 secrets');
    await inspect(page, 'imported');
    expect(await machines.pi.ok('vault get URL')).toBe('db://1');

    await goTo(page, 'See them');
    await goTo(page, 'Import a .env file');
    await sees(page, 'Drop the file here');
    await page.evaluate(() => {
      const dataTransfer = new DataTransfer();
      dataTransfer.items.add(new File(['DROPPED=1'], '.env.local'));
      document.dispatchEvent(new DragEvent('drop', { dataTransfer }));
    });
    await sees(page, 'From .env.local');
    await button(page, 'Cancel').click();
    await sees(page, 'Drop the file here');
    await paste(page, 'PASTED=1');
    await page.getByLabel('Into the collection').selectOption('staging');
    await button(page, 'Import 1 secret').click();
    await goTo(page, 'See them');
    await page.getByLabel('Show the collection').selectOption('staging');
    await page.getByRole('link', { name: 'PASTED staging' }).waitFor();

    await goTo(page, 'Backup and recovery');
    await button(page, 'Make a new key…').click();
    const key = await copyRecoveryKey(screen);
    await expect.poll(() => button(page, /^Revoke the key/).count()).toBe(2);
    const backup = join(owner.home, 'backup.age');
    writeFileSync(backup, 'an older one');
    await app.inMain(
      `electron.dialog.showSaveDialog = async () => ({ filePath: ${JSON.stringify(backup)} })`,
    );
    await button(page, 'Save a backup…').click();
    await sees(page, 'Saved the backup');
    await inspect(page, 'recovery');
    expect(await machine().ok(['restore', backup], key)).toContain('Restored');
  });

  test('the grid changes a cell after saying what that costs, and a revoke ends in a checklist', async () => {
    const { screen, app, page, machines } = await livedInApp();
    const { 'web-1': web, 'gpu-box': gpu, 'old-thinkpad': old } = machines;
    const cell = (name) => page.getByLabel(name, { exact: true });
    await web.ok('run --only TLS_KEY -- true');
    await goTo(page, 'Access');
    await cell('web-1: production').waitFor();
    await inspect(page, 'access');

    await cell('gpu-box: keys').selectOption('Read');
    await sees(page, 'If you take this back, you must change what it fetched');
    expect(await gpu.refusal('vault get HF_TOKEN')).not.toBe('ok');
    await button(page, 'Cancel').click();
    expect(await cell('gpu-box: keys').inputValue()).toBe('Use');
    await cell('gpu-box: keys').selectOption('None');
    await sees(page, 'There is nothing to change');
    await button(page, 'Take it back').click();
    await expect.poll(() => cell('gpu-box: keys').inputValue()).toBe('None');
    expect(await gpu.ok('run -- sh -c env')).not.toContain('HF_TOKEN');

    await cell('web-1: production').selectOption('None');
    await sees(page, 'It could read 6 secrets, and has fetched 1');
    await inspect(page, 'access-cost');
    await button(page, 'Take it back').click();
    await page.getByRole('link', { name: 'To change 6' }).waitFor();
    expect(await web.refusal('vault get TLS_KEY')).toBe('NOT_FOUND');
    expect(await web.refusal('vault get GH_TOKEN')).toBe('ok');

    await old.ok('run --only GH_TOKEN,STRIPE_SECRET_KEY -- true');
    await goTo(page, 'Devices');
    await button(page, 'Revoke old-thinkpad').click();
    await screen.answerDialog(['Right', 'space']);
    await sees(page, '0 of 18 done');
    const names = await page.locator('li .name').allInnerTexts();
    expect({ listed: names.length, first: names.slice(0, 3).sort() }).toEqual({
      listed: 18,
      first: ['GH_TOKEN', 'STRIPE_SECRET_KEY', 'TLS_KEY'],
    });
    await expect.poll(() => app.labels()).toContain('⚠ 18 secrets to change');
    await app.inMain('electron.shell.openExternal = async (url) => { globalThis.opened = url; }');
    await goTo(page, 'Get a new one from GitHub');
    await expect
      .poll(() => app.inMain('return globalThis.opened'))
      .toBe('https://github.com/settings/tokens');
    await page.getByLabel('New value of GH_TOKEN').fill('ghp_new\n');
    await page.keyboard.press('Enter');
    await sees(page, '1 of 18 done');
    expect(await web.ok('vault get GH_TOKEN')).toBe('ghp_new');
    expect(await focused(page)).not.toBe('BODY');
    await button(page, 'Not a secret: AWS_REGION').click();
    await sees(page, '2 of 18 done');
    await page.evaluate('scrollTo(0, 0)');
    await inspect(page, 'to-change');
    await button(page, 'Undo').click();
    await sees(page, '1 of 18 done');

    await goTo(page, 'Vault');
    await page.getByRole('link', { name: 'AWS_REGION default Change' }).click();
    await sees(page, 'Could have been read by old-thinkpad');
    expect(await page.getByRole('link', { name: 'GH_TOKEN default' }).innerText()).not.toContain('Change');
    await inspect(page, 'vault-exposed');
  });
});
