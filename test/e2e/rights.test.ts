import { cpSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { lacks, ROOT } from '../support/basics';
import { exposedNames, homeVault, joined, knocking } from '../support/households';
import { machine } from '../support/processes';
import { desktop, launch } from '../support/window/desktop';
import { button, goTo, inspect, picturePath, sees } from '../support/window/pages';

async function desktopMachine(env) {
  const screen = await desktop();
  return { screen, host: machine({ env: { ...screen.env, CLAWDIA_PORT: '0', ...env } }) };
}

describe.skipIf(lacks('desktop'))('rights in the app', () => {
  test('an open app leaves a plain join plain, and only its button asks for full control', async () => {
    const [{ laptop, url }, { host }] = [await homeVault(), await desktopMachine()];
    const app = await launch(host);
    await sees(app.page, 'Welcome to Clawdia');
    const { joining, requestId } = await knocking(url, [], host);
    const focus = () => app.inMain("electron.BrowserWindow.getAllWindows()[0].emit('focus')");
    await focus();
    await goTo(app.page, 'manage it from here');
    await sees(app.page, url);
    await focus();
    expect((await laptop.json('devices list')).pending).toMatchObject([{ requestId, role: 'node' }]);

    await laptop.ok(`devices approve ${requestId}`);
    await joining.exited;
    await focus();
    await button(app.page, /^Open 127/).click();
    await button(app.page, 'Ask for full control').waitFor();
    await inspect(app.page, 'node-only');
    expect((await laptop.json('devices list')).pending).toEqual([]);
    await button(app.page, 'Ask for full control').click();
    await expect
      .poll(async () => (await laptop.json('devices list')).pending)
      .toMatchObject([{ role: 'operator' }]);
  });

  test('after joining in the app, `run` reads that gateway’s vault', async () => {
    const [{ laptop }, { host }] = [await homeVault(), await desktopMachine()];
    const { page } = await launch(host);
    await goTo(page, 'Join it');
    await page.getByLabel('Its address').fill((await laptop.json('invite')).link);
    await button(page, 'Ask to join').click();
    await sees(page, 'This machine has joined');
    expect(await host.ok('run -- printenv A')).toBe('one\n');
  });

  test('a revoke offers to take back what the device added, and its secrets can be marked', async () => {
    const { screen, host: owner } = await desktopMachine();
    const { page } = await launch(owner);
    await sees(page, 'Welcome to Clawdia');
    await owner.ok('vault init');
    for (const name of ['API_KEY', 'AWS_REGION', 'GH_TOKEN']) await owner.ok(`vault set ${name}`, name);
    const { url } = await owner.json('status');
    const guest = await joined(url, owner, 'guest', { as: ['--operator'] });
    await owner.ok(`vault grant ${guest.id} --owner`);
    await guest.ok('vault add-recovery');
    const friend = await joined(url, guest, 'friend');

    await goTo(page, 'Vault');
    await goTo(page, 'Backup and recovery');
    await sees(page, 'Added by guest');
    await goTo(page, 'Access');
    await button(page, 'Take the vault from guest').waitFor();
    await goTo(page, 'Devices');
    await button(page, 'Revoke guest').click();
    await screen.answerDialog(['Right', 'space']);
    await screen.answerDialog(['Right', 'space'], picturePath('additions-dialog'));
    await expect.poll(() => friend.refusal('vault get API_KEY')).toBe('DEVICE_REVOKED');
    await expect.poll(async () => (await owner.json(`devices added ${guest.id}`)).added).toEqual([]);

    await button(page, 'Not a secret: AWS_REGION').click();
    await button(page, 'Changed at its source: GH_TOKEN').click();
    await sees(page, '2 of 3 done');
    expect(await exposedNames(owner)).toEqual(['API_KEY']);
  });

  test('a released vault is offered the recovery key’s proof', async () => {
    const { host: owner } = await desktopMachine();
    const fixtures = join(ROOT, 'test/fixtures/v1');
    cpSync(join(fixtures, 'gateway'), owner.stateDir, { recursive: true });
    const keyFile = join(owner.home, 'key.txt');
    writeFileSync(keyFile, (await import(join(fixtures, 'facts.json'))).recoveryKey);
    const app = await launch(owner);
    await goTo(app.page, 'Vault');
    await goTo(app.page, 'Backup and recovery');
    await sees(app.page, 'Confirm this vault with');
    await inspect(app.page, 'vouch');
    await app.inMain(
      `electron.dialog.showOpenDialog = async () => ({ filePaths: [${JSON.stringify(keyFile)}] })`,
    );
    await button(app.page, 'Choose the key’s file…').click();
    await app.page.getByText('Confirm this vault with').waitFor({ state: 'detached' });
    expect((await owner.json('vault recipients')).recipients).toContainEqual(
      expect.objectContaining({ kind: 'recovery', vouched: true }),
    );
  });
});
