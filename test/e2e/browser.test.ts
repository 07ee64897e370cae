import { describe, expect, test } from 'vitest';
import { TIMES } from '../../main/protocol/limits';
import { LAN, lacks, outcome } from '../support/basics';
import { TestClock } from '../support/clock';
import { testGateway } from '../support/gateway';
import { homeVault, joined, knocking } from '../support/households';
import { machine } from '../support/processes';
import { otherHost } from '../support/servers';
import { addAuthenticator, button, goTo, inspect, openChromium, PHONE, sees } from '../support/window/pages';
import { link } from '../support/wire';

async function signedIn(g, options, as = 'admin') {
  const page = await (await openChromium())(options);
  await page.goto((await g.call('browsers.invite', { as })).link);
  await page.getByRole('heading', { name: 'Requests' }).waitFor();
  return page;
}

describe.skipIf(lacks('chromium'))('in Chromium', () => {
  test('a single-use link opens the same screens, which admit a machine and, with a passkey, remove it', async () => {
    const [owner, pi, newPage] = [machine(), machine(), await openChromium()];
    const gateway = await owner.gateway('--port 0 --open');
    const { link: signIn } = await gateway.event('sign-in');
    const [page, second] = [await newPage(), await newPage()];
    await addAuthenticator(page);
    await page.goto(signIn);
    await sees(page, 'Welcome to Clawdia');
    expect(page.url()).not.toContain('signin');
    expect(await page.evaluate('document.cookie')).toBe('');
    await inspect(page, 'browser-first-run');
    await second.goto(signIn);
    await sees(second, 'has been used');
    await inspect(second, 'browser-spent-link');

    const joining = pi.start(`join ${gateway.url} --name pi --json`);
    await sees(page, (await joining.event('waiting')).checkWords);
    for (
      let presses = 0;
      (await page.evaluate('document.activeElement.ariaLabel')) !== 'Approve pi' && presses < 20;
      presses++
    )
      await page.keyboard.press('Tab');
    await page.keyboard.press('Space');
    expect((await joining.exited).code).toBe(0);
    await gateway.stop();
    await sees(page, 'Reconnecting (attempt');
    await owner.gateway(`--port ${new URL(gateway.url).port}`);
    const agent = await pi.agent();
    await goTo(page, 'Devices');
    await button(page, 'Revoke pi').click();
    expect((await agent.exited).code).toBe(1);
    expect((await owner.json('audit --action device.revoked')).entries).toMatchObject([{ via: 'browser' }]);

    await goTo(page, 'Activity');
    await page.getByLabel('Kind of activity').selectOption('device');
    await sees(page, 'Revoked pi');
    const [download] = await Promise.all([
      page.waitForEvent('download'),
      button(page, 'Export as CSV').click(),
    ]);
    expect(
      Buffer.concat(await (await download.createReadStream()).toArray())
        .toString()
        .match(/"\w+\.[\w-]+"(?=,"[0-9a-f]{64}")/g),
    ).toEqual(['"device.revoked"', '"device.approved"', '"device.approved"']);
  });

  test('replacing a machine changes nothing until the passkey has been given', async () => {
    const { laptop, url } = await homeVault();
    const old = await joined(url, laptop, 'pi');
    const page = await (await openChromium())();
    const authenticator = await addAuthenticator(page);
    await page.goto((await laptop.json('open')).link);
    const { joining } = await knocking(url, ['--name', 'pi']);
    await page.getByLabel('This one replaces it').check();
    await authenticator.verifies(false);
    await button(page, /^Approve pi/).click();
    await sees(page, 'The passkey was not used');
    expect((await laptop.json('devices list')).pending).toHaveLength(1);
    await authenticator.verifies(true);
    await button(page, /^Approve pi/).click();
    await sees(page, 'Secrets to change');
    expect([(await joining.exited).code, await old.refusal('vault list')]).toEqual([0, 'DEVICE_REVOKED']);
  });

  test('an assertion is good once and for its own action, and a passkey renews the sign-in', async () => {
    const g = await testGateway({ clock: new TestClock() });
    const [first, second] = [await g.admit({ name: 'first' }), await g.admit({ name: 'second' })];
    const page = await (await openChromium())();
    const sent = [];
    page.on('websocket', (socket) => socket.on('framesent', ({ payload }) => sent.push(JSON.parse(payload))));
    await addAuthenticator(page);
    await page.goto((await g.call('browsers.invite', { as: 'admin' })).link);
    await goTo(page, 'Devices');
    await button(page, 'Revoke first').click();
    expect(await first.closed).toBe(4001);

    const { assertion } = sent.find(({ payload }) => payload.assertion).payload;
    const origin = new URL(page.url()).origin;
    const cookie = (await page.context().cookies()).map(({ name, value }) => `${name}=${value}`).join('; ');
    const thief = await link(`${g.url}/ws/browser`, [], {
      headers: { cookie, origin, host: new URL(origin).host },
    });
    const remove = (deviceId, given) =>
      outcome(thief.call('device.pair.remove', { deviceId, assertion: given }));
    const challengeFor = (deviceId) =>
      thief.call('passkey.challenge', { method: 'device.pair.remove', params: { deviceId } });
    const sign = (options) =>
      page.evaluate(
        `navigator.credentials.get({ publicKey: PublicKeyCredential.parseRequestOptionsFromJSON(${JSON.stringify(options)}) }).then((made) => made.toJSON())`,
      );
    expect(await remove(first.id, assertion)).toBe('PASSKEY_REQUIRED');
    await challengeFor(second.id);
    expect(await remove(second.id, assertion)).toBe('PASSKEY_REQUIRED');
    expect(await remove(second.id, await sign(await challengeFor(first.id)))).toBe('PASSKEY_REQUIRED');
    expect(await remove(second.id, await sign(await challengeFor(second.id)))).toBe('ok');

    g.clock.jump(TIMES.browserSession);
    await page.reload();
    await button(page, 'Sign in with your passkey').click();
    await page.getByRole('heading', { name: 'Devices' }).waitFor();
  });

  test.skipIf(lacks('namespaces'))(
    'a phone on a LAN address approves a machine by its code, and a stranger sees only how to sign in',
    async () => {
      const g = await testGateway({ lan: true });
      await g.call('settings.set', { networkAddress: LAN });
      const [host, newPage] = [await otherHost('10.79.0'), await openChromium()];
      const joining = machine({ prefix: host.prefix }).start(
        `join ${g.lanUrl.replace('127.0.0.1', host.near)} --code --name garage-pi --json`,
      );
      const { verificationUriComplete: scanned, userCode, checkWords } = await joining.event('waiting');
      const [stranger, phone] = [await newPage(PHONE), await newPage(PHONE)];
      await stranger.goto(scanned);
      await sees(stranger, 'Add my phone');
      expect(new URL(scanned).hostname).toEqual(LAN);
      expect(await stranger.content()).toEqual(expect.not.stringMatching(/garage-pi|Approve/));
      await inspect(stranger, 'phone-stranger');

      await phone.goto((await g.call('browsers.invite', { as: 'approver' })).link);
      await phone.getByRole('heading', { name: 'Requests' }).waitFor();
      expect(await phone.context().cookies()).toMatchObject(
        Array(2).fill({ secure: true, httpOnly: true, sameSite: 'Strict' }),
      );
      await inspect(phone, 'phone-requests');
      await phone.goto(scanned);
      for (const text of ['garage-pi', userCode, checkWords]) await sees(phone, text);
      await inspect(phone, 'phone-approve');
      expect(await g.pending()).toHaveLength(1);
      await button(phone, /^Approve/).tap();
      expect((await joining.exited).code).toBe(0);
      await inspect(phone, 'phone-approved');

      await goTo(phone, 'See your devices');
      await button(phone, 'Suspend garage-pi').waitFor();
      await inspect(phone, 'phone-devices');
      await phone.goto(scanned);
      await sees(phone, 'already approved');
      await inspect(phone, 'phone-used-code');
      await g.call('device.pair.remove', { deviceId: 'Chrome on Android' });
      await phone.getByRole('heading', { name: 'Sign in' }).waitFor();
    },
  );

  test('a browser that the owner makes a recipient decrypts in the page, with a key that it cannot export', async () => {
    const g = await testGateway();
    const vault = await g.setUpVault({ API_KEY: 'a-known-secret' });
    const page = await signedIn(g);
    const received = [];
    page.on('websocket', (socket) => socket.on('framereceived', ({ payload }) => received.push(payload)));
    await goTo(page, 'Vault');
    await page.reload();
    await button(page, 'Ask for access').click();
    await sees(page, 'Waiting for the owner');
    await inspect(page, 'browser-vault-waiting');
    const [{ deviceId }] = (await g.call('vault.recipients')).waiting;
    await machine({ env: g.profile.env }).ok([
      'vault',
      'grant',
      deviceId,
      '--check-words',
      await page.locator('.words').innerText(),
    ]);
    await goTo(page, 'API_KEY');
    await button(page, 'Reveal API_KEY').click();
    await sees(page, 'a-known-secret');
    expect(received.join()).toContain('"files":["');
    expect(received.join()).not.toContain('a-known-secret');

    const exported = await page.evaluate(`new Promise((resolve) => {
      indexedDB.open('keyval-store').onsuccess = ({ target }) => {
        target.result.transaction('keyval').objectStore('keyval').getAll().onsuccess = ({ target: { result: [kept] } }) =>
          crypto.subtle.exportKey('pkcs8', kept.ageIdentity).then(() => resolve('exported'), (error) => resolve(error.name));
      };
    })`);
    expect(exported).toBe('InvalidAccessError');
    expect((await g.call('vault.recipients')).recipients.at(-1).kind).toBe('browser');
    await vault.revoke(g.hub.devices.get(deviceId).ageRecipient);
    await sees(page, 'This browser cannot read the vault');
  });

  test('every screen holds up at phone width when it is full, and lists are paged and searchable', async () => {
    const g = await testGateway();
    await g.setUpVault({ A_RATHER_LONG_NAME_OF_A_SECRET_THAT_GOES_ON_AND_ON_AND_ON: 'x' });
    for (let index = 0; index < 60; index++) await g.admit({ name: `worker-${index}` });
    await g.call('device.pair.remove', { deviceId: (await g.member({ name: 'old-laptop' })).deviceId });
    await g.knock({ name: 'W'.repeat(200), role: 'operator', scopes: ['operator.admin'] });
    await g.knock({ name: 'node-host', caps: ['camera'], commands: ['system.run', 'camera.snap'] });
    const page = await signedIn(g, PHONE);
    for (const [place, text] of [
      ['requests', 'Full control'],
      ['devices', '1–50 of 62'],
      ['vault', 'cannot read'],
      ['access', 'Machine'],
      ['change', '0 of 1 done'],
      ['sessions', 'None fits'],
      ['activity', 'Revoked old-laptop'],
      ['settings', 'This browser'],
      ['add', 'Allow the network'],
      ['add/code', 'Find the request'],
    ]) {
      await page.evaluate(`location.hash = '${place}'`);
      await page.getByText(text).first().waitFor({ state: 'attached' });
      await inspect(page, `narrow-${place.replace('/', '-')}`);
    }
    g.hub.vault.progress.emit({ done: 300, total: 1000 });
    expect(await page.getByRole('progressbar').getAttribute('value')).toBe('300');
    await inspect(page, 'narrow-rekey');
    await goTo(page, 'Devices');
    await page.getByRole('searchbox').fill('worker-59');
    await expect.poll(() => button(page, /^Revoke/).count()).toBe(1);
  });

  test('pairing mode hides the vault and the sessions', async () => {
    const page = await signedIn(await testGateway({ mode: 'pairing' }));
    expect(await page.getByRole('navigation').getByRole('link').allInnerTexts()).toEqual([
      'Requests',
      'Devices',
      'Activity',
      'Settings',
    ]);
  });
});
