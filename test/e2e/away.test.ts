import { cpSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { lacks } from '../support/basics';
import { joined, knocking } from '../support/households';
import { machine, sh } from '../support/processes';
import { launch, openApp, setUpVault } from '../support/window/desktop';
import { button, goTo, inspect, sees } from '../support/window/pages';

describe.skipIf(lacks('desktop', 'namespaces'))('an app that is sometimes away', () => {
  test('set-up allows copies, and a session and its secrets outlive a quit', async () => {
    const { screen, owner, app, page, url } = await openApp();
    await setUpVault({ screen, page });
    await goTo(page, 'Vault');
    await goTo(page, 'Collections');
    await expect.poll(() => page.getByLabel('Keep default offline').inputValue()).toBe('604800000');
    await page.getByLabel('Keep default offline').selectOption({ label: 'Kept for 12 hours' });
    await expect.poll(() => owner.ok('vault offline')).toContain('12 hours');
    await owner.ok('vault set A', 'one');
    const pi = await joined(url, owner, 'pi');
    await pi.agent('--allow shell');

    await goTo(page, 'Sessions');
    await page
      .getByRole('textbox', { name: 'Command' })
      .fill('echo before; until [ -e go ]; do sleep 0.1; done; echo after');
    await button(page, 'Start').click();
    await page.getByRole('log').getByText('before').waitFor();
    await app.quit();
    writeFileSync(join(pi.home, 'go'), '');
    expect(await pi.ok('vault get A')).toBe('one');

    sh('dunstctl close-all', { env: screen.env });
    const again = await launch(owner);
    await expect.poll(screen.notifications).toBe(1);
    screen.clickNotification();
    await sees(again.page, 'Finished');
    expect(await again.page.getByRole('log').innerText()).toBe('before\nafter\n');
    await inspect(again.page, 'session-picked-up');
  });

  test('a card offers to replace its namesake, and a clone is warned of', async () => {
    const { screen, owner, page, url } = await openApp();
    const old = await joined(url, owner, 'pi');
    const { host: pi, joining } = await knocking(url, ['--name', 'pi']);
    await page.getByLabel('This one replaces it').check();
    await inspect(page, 'namesake');
    await button(page, 'Approve pi').last().click();
    await screen.answerDialog(['Right', 'space']);
    expect((await joining.exited).code).toBe(0);
    expect(await old.refusal('agent')).toBe('DEVICE_REVOKED');

    const clone = machine();
    cpSync(pi.stateDir, clone.stateDir, { recursive: true });
    await Promise.all([pi.agent(), clone.agent()]);
    await owner.ok('vault init');
    await goTo(page, 'Devices');
    await sees(page, 'Two machines are using the keys of pi');
    await inspect(page, 'cloned');
  });

  test('a link is withdrawn when its address changes, a phone can go by its name, and Join lists who is nearby', async () => {
    const { owner, page } = await openApp();
    const cable = `roam${process.pid}`;
    const lease = (number) =>
      sh(
        `ip addr flush dev ${cable}; ip addr add 192.0.2.${number}/24 dev ${cable}; ip link set ${cable} up`,
      );
    sh(`ip link add ${cable} type veth peer name ${cable}b; ip link set ${cable}b up`);
    onTestFinished(() => void sh(`ip link del ${cable}`));
    lease(1);
    await owner.ok('settings networkAddress 192.0.2.1');
    await owner.ok('settings network true');
    await goTo(page, 'Add a device');
    await page.getByText('clawdia join https://192.0.2.1:').waitFor({ state: 'attached' });
    await button(page, 'Make the line').click();
    await sees(page, 'clawdia://join/https/192.0.2.1:');
    lease(2);
    await sees(page, 'address has changed since this was made');
    await page.getByRole('option', { name: /^192\.0\.2\.2/ }).waitFor({ state: 'attached' });
    await inspect(page, 'invite-nearby');
    await goTo(page, 'My phone');
    await page.getByLabel('Stay signed in').check();
    await button(page, 'Show the code').click();
    await sees(page, /https:\/\/clawdia-\w+\.local:\d+\/#signin=/);
    await inspect(page, 'phone-by-name');

    const server = machine();
    const { url } = await (await server.gateway('--port 0 --lan')).event('network');
    await page.evaluate("location.hash = 'join'");
    const choice = button(page, new RegExp(`^Join clawdia-\\w+ at ${url}$`));
    await choice.waitFor();
    expect(
      await page.getByText((await owner.json('status')).gateway.clawdia.network.nearbyName).count(),
    ).toBe(0);
    await inspect(page, 'join-nearby');
    await choice.click();
    await sees(page, 'This screen moves on by itself');
    expect((await server.json('devices list')).pending).toHaveLength(1);
  });
});
