import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { filesHolding, freePort, lacks, until } from '../support/basics';
import { machine, Running } from '../support/processes';
import { sshServer } from '../support/servers';
import { desktop, launch, pickFromTray } from '../support/window/desktop';
import { button, goTo, inspect, picturePath, readQr, sees } from '../support/window/pages';
import { connect, newKeys } from '../support/wire';

async function laptop(options) {
  const screen = await desktop(options);
  const port = await freePort();
  const owner = machine({ env: { ...screen.env, CLAWDIA_PORT: String(port) } });
  return { screen, owner, url: `http://127.0.0.1:${port}` };
}

async function open(owner, options) {
  const app = await launch(owner, options);
  await app.page.getByRole('heading', { name: 'Requests' }).waitFor();
  return app;
}

describe.skipIf(lacks('desktop'))('the tray app', () => {
  test('one click in the window admits a machine, it outlives both restarts, and one click removes it for good', async () => {
    const { screen, owner, url } = await laptop();
    let app = await open(owner);
    await sees(app.page, 'This computer is a member already');

    const pi = machine({ env: { DBUS_SESSION_BUS_ADDRESS: screen.env.DBUS_SESSION_BUS_ADDRESS } });
    const joining = pi.start(`join ${url} --name raspberry-pi --json`);
    const { checkWords } = await joining.event('waiting');
    await sees(app.page, checkWords);
    await expect
      .poll(() => app.labels())
      .toEqual(expect.arrayContaining([checkWords, 'Approve raspberry-pi', 'Reject']));
    await inspect(app.page, 'request');

    await button(app.page, /^Approve/).press('Enter');
    expect((await owner.json('devices list')).pending).toHaveLength(1);
    await button(app.page, /^Approve/).click();
    expect((await joining.exited).code).toBe(0);

    const stored = screen.stored();
    const keys = [...stored.matchAll(/"(?:seed|ageIdentity)":"([^"]+)"/g)].map(([, key]) => key);
    expect(keys).toHaveLength(4);
    expect(stored).toContain('gateway.signing-key');
    for (const { stateDir } of [owner, pi])
      expect(filesHolding(stateDir, ...keys, 'AGE-SECRET-KEY-1', 'PRIVATE KEY', 'eyJhbGci')).toEqual([]);
    expect(existsSync(join(owner.stateDir, 'keys'))).toBe(false);

    await app.quit();
    app = await open(owner);
    const agent = await pi.agent();
    await goTo(app.page, 'Devices');
    await expect.poll(() => app.page.getByText('Online').count()).toBe(2);
    await goTo(app.page, 'raspberry-pi');
    await button(app.page, 'Rename raspberry-pi').click();
    await app.page.getByLabel('Name', { exact: true }).fill('kitchen');
    await inspect(app.page, 'rename');
    await app.page.keyboard.press('Enter');
    await button(app.page, 'Revoke kitchen').waitFor();

    await button(app.page, 'Revoke kitchen').click();
    await screen.answerDialog(['Return'], picturePath('revoke-dialog'));
    expect(agent.ended).toBeFalsy();
    await button(app.page, 'Revoke kitchen').click();
    await screen.answerDialog(['Right', 'space']);
    expect(await agent.exited).toMatchObject({ code: 1, stderr: expect.stringContaining('DEVICE_REVOKED') });
    expect(await pi.refusal('agent')).toBe('DEVICE_REVOKED');
    expect(await owner.json('devices list')).toMatchObject({
      pending: [],
      paired: [{ approvedVia: 'local' }],
    });
    expect((await owner.json('audit --action device.revoked')).entries).toMatchObject([
      { actor: 'owner', via: 'app' },
    ]);
  });

  test('the real tray menu admits and rejects with the window closed, and a notification opens the request', async () => {
    const { screen, owner, url } = await laptop();
    const app = await open(owner);
    await app.page.close();
    await expect
      .poll(() =>
        app.inMain("return electron.app.getAppMetrics().filter(({ type }) => type === 'Tab').length"),
      )
      .toBe(0);

    const joining = machine().start(`join ${url} --name build-server --json`);
    const { checkWords } = await joining.event('waiting');
    await expect.poll(() => app.labels()).toContain(checkWords);
    await pickFromTray(screen, app, 'Approve build-server', picturePath('tray-menu'));
    expect((await joining.exited).code).toBe(0);

    const stranger = machine().start(`join ${url} --name stranger --json`);
    await expect.poll(() => app.labels()).toContain('Approve stranger');
    const opened = app.electron.waitForEvent('window');
    await expect.poll(screen.notifications).toBeGreaterThan(0);
    screen.clickNotification();
    await button(await opened, 'Approve stranger').waitFor();
    await pickFromTray(screen, app, 'Reject');
    expect(await stranger.exited).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('REQUEST_REJECTED'),
    });
  });

  test('with no tray the first launch opens a window, a second raises it, and a flood makes one notification', async () => {
    const { screen, owner, url } = await laptop({ tray: false });
    const app = await open(owner);
    await app.page.close();
    const reopened = app.electron.waitForEvent('window');
    expect((await new Running(app.command, { env: owner.env }).exited).code).toBe(0);
    const page = await reopened;

    await connect(url, { keys: newKeys(), name: 'first' });
    const approve = button(page, 'Approve first');
    await approve.hover();
    const place = await approve.boundingBox();
    for (let index = 0; index < 40; index++)
      await connect(url, { keys: newKeys(), name: `<b>flood\u202e ${index}` });
    await expect.poll(() => app.labels()).toContain('36 more requests…');
    expect(await approve.boundingBox()).toEqual(place);
    expect(screen.notifications()).toBe(1);
    expect((await app.labels()).join()).not.toContain('\u202e');
    await approve.click();
    await sees(page, 'Approved first.');
    expect(
      await button(page, /^Approve/)
        .first()
        .boundingBox(),
    ).not.toEqual(place);
  });

  test('the window is sandboxed, cannot navigate or run injected code, and reaches only the listed channels', async () => {
    const { owner } = await laptop();
    const app = await open(owner);
    const { page } = app;
    const invoke = (name, params) =>
      page.evaluate(`clawdia.invoke(${JSON.stringify(name)}, ${JSON.stringify(params)})`);
    expect(
      await app.inMain(
        'return electron.BrowserWindow.getAllWindows()[0].webContents.getLastWebPreferences()',
      ),
    ).toMatchObject({ sandbox: true, contextIsolation: true, nodeIntegration: false });
    expect(await page.evaluate('[typeof require, typeof process, Object.keys(clawdia)]')).toEqual([
      'undefined',
      'undefined',
      ['invoke', 'listen'],
    ]);
    expect(
      await page.evaluate(
        "document.body.append(Object.assign(document.createElement('script'), { text: 'window.ran = 1' })), window.ran",
      ),
    ).toBeUndefined();
    expect(
      await page.evaluate(
        `fetch('http://127.0.0.1:${owner.env.CLAWDIA_PORT}/healthz', { mode: 'no-cors' }).then(() => 'sent', () => 'blocked')`,
      ),
    ).toBe('blocked');
    expect(await page.evaluate("window.open('about:blank')")).toBeNull();

    expect((await invoke('nothing', {})).error.details.code).toBe('FORBIDDEN');
    expect((await invoke('app.copy', { text: 5 })).error.details.code).toBe('INVALID_REQUEST');
    for (const method of ['vault.fetch', 'gateway.backup', 'device.pair.remove']) {
      expect((await invoke('call', { gateway: 'local', method, params: {} })).error.details.code).toBe(
        'INVALID_REQUEST',
      );
    }
    const fromAnother = await app.inMain(`
      const other = new electron.BrowserWindow({ show: false, webPreferences: { preload: electron.app.getAppPath() + '/dist/preload.cjs' } });
      await other.loadURL('clawdia-app://window/');
      return other.webContents.executeJavaScript("clawdia.invoke('app.state', {})");`);
    expect(fromAnother.error.details.code).toBe('FORBIDDEN');

    const contents =
      'electron.BrowserWindow.getAllWindows().find((window) => window.isVisible()).webContents';
    const stopped = app.inMain(
      `return new Promise((resolve) => ${contents}.once('will-navigate', (event) => resolve(event.defaultPrevented)))`,
    );
    await page.evaluate(
      `setTimeout(() => { location.href = 'http://127.0.0.1:${owner.env.CLAWDIA_PORT}/'; }, 300)`,
    );
    expect(await stopped).toBe(true);
  });

  test('it attaches to a headless gateway, and leaves it running when it quits', async () => {
    const { owner, url } = await laptop();
    const gateway = await owner.gateway([]);
    const app = await open(owner);
    const joining = machine().start(`join ${url}`);
    await button(app.page, /^Approve/).click();
    expect((await joining.exited).code).toBe(0);
    await app.quit();
    expect(gateway.ended).toBeFalsy();
    expect((await owner.json('devices list')).paired).toHaveLength(2);
  });

  test('a keychain that never answers is explained, and the tray stays alive and can quit', async () => {
    const { screen, owner } = await laptop();
    await (await owner.gateway([])).stop();
    process.kill(screen.daemon.pid, 'SIGSTOP');
    try {
      const app = await launch({ ...owner, env: { ...owner.env, CLAWDIA_KEYCHAIN_TIMEOUT: '1' } });
      await sees(app.page, 'The keychain did not answer');
      await inspect(app.page, 'keychain-trouble');
      expect((await app.labels()).join()).toContain('⚠');
      await app.quit();
    } finally {
      process.kill(screen.daemon.pid, 'SIGCONT');
    }
  });

  test.skipIf(lacks('namespaces', 'chromium'))(
    'the Join screen shows a QR that can be read, and moves on by itself; a link only asks',
    async () => {
      const { screen, owner } = await laptop();
      const server = machine();
      const gateway = await server.gateway('--port 0 --lan');
      const { url } = await gateway.event('network');
      const app = await open(owner);
      await goTo(app.page, 'Join it');
      await app.page.getByLabel('Its address').fill('AGE-SECRET-KEY-1ABC');
      await button(app.page, 'Ask to join').click();
      await sees(app.page, 'That is a recovery key');
      await inspect(app.page, 'join-error');
      await app.page.getByLabel('Its address').fill(url);
      await button(app.page, 'Ask to join').click();
      await sees(app.page, 'This screen moves on by itself');
      await inspect(app.page, 'join');
      screen.picture(picturePath('join-screen'));

      const [request] = (await server.json('devices list')).pending;
      expect(readQr(picturePath('join-screen'))).toBe(`${url}/device?user_code=${request.userCode}`);
      await sees(app.page, request.checkWords);
      await server.ok(`devices approve ${request.userCode}`);
      await sees(app.page, 'This machine has joined');
      await expect
        .poll(
          async () => (await server.json('devices list')).paired.filter(({ connected }) => connected).length,
        )
        .toBe(1);
      await button(app.page, 'Done').click();
      await inspect(app.page, 'gateways');

      const other = machine();
      await other.gateway();
      const { link } = await other.json('invite');
      await new Running([...app.command, link], { env: owner.env }).exited;
      await screen.answerDialog(['Return'], picturePath('link-dialog'));
      expect((await other.json('invite list')).invites).toHaveLength(1);
      await new Running([...app.command, link], { env: owner.env }).exited;
      await screen.answerDialog(['Right', 'space']);
      await expect.poll(async () => (await other.json('devices list')).paired.length).toBe(2);
    },
  );

  test.skipIf(lacks('ssh'))(
    'it vouches over SSH with no click, and its quiet notice offers Revoke',
    async () => {
      const [{ screen, owner, url }, server] = [await laptop(), await sshServer()];
      server.configure('Host localhost\nHostName 127.0.0.1');
      Object.assign(owner.env, server.env, { CLAWDIA_GATEWAY_TOKEN: 'shared' });
      const { page } = await open(owner);
      await goTo(page, 'Settings');
      await page.getByLabel('Approve a new machine’s commands over SSH').check();
      await expect.poll(() => owner.json('settings sshVouch')).toEqual({ sshVouch: true });

      // An invite from somebody who cannot approve commands admits the device, and leaves its surface to be decided.
      const issuer = await connect(url, {
        role: 'operator',
        scopes: ['operator.pairing'],
        auth: { token: 'shared' },
      });
      const node = await connect(url, {
        keys: newKeys(),
        commands: ['camera.snap'],
        auth: { bootstrapToken: (await issuer.call('invites.create')).token },
      });
      await node.call('node.pair.request', { commands: ['camera.snap'], silent: true });
      await goTo(page, 'Devices');
      await sees(page, 'Approved over SSH');
      await expect.poll(screen.notifications).toBe(1);
      screen.clickNotification();
      await screen.answerDialog(['Right', 'space']);
      expect(await node.closed).toBe(4001);
      expect(server.logins()).toBe(1);
    },
  );

  test('a harness runs here only once Settings allows it, and Start at login writes its entry', async () => {
    const { owner } = await laptop();
    const { page } = await open(owner);
    await goTo(page, 'Sessions');
    await sees(page, 'its user has not allowed shell');
    await inspect(page, 'sessions-empty');
    await goTo(page, 'Settings');
    await page.getByLabel('Allow shell').check();
    await page.getByLabel('Start at login').check();
    await inspect(page, 'settings');
    const entry = join(owner.env.HOME, '.config/autostart/clawdia.desktop');
    await until(() => existsSync(entry), 'the autostart entry');
    expect(readFileSync(entry, 'utf8')).toContain('"--hidden"');

    await goTo(page, 'Sessions');
    await page.getByRole('textbox', { name: 'Command' }).fill('echo first; sleep 600');
    await button(page, 'Start').click();
    await page.getByRole('log').getByText('first').waitFor();
    await inspect(page, 'session');
    await button(page, 'Stop').click();
    await sees(page, 'Cancelled');
  });
});
