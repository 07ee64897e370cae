import { describe, expect, test } from 'vitest';
import { lacks } from '../support/basics';
import { joined, knocking } from '../support/households';
import { KEY, provider, proxyTo } from '../support/provider';
import { openApp } from '../support/window/desktop';
import { button, goTo, importLines, inspect, sees } from '../support/window/pages';

describe.skipIf(lacks('desktop', 'consumers'))('in the app', () => {
  test('imported keys are protected, a card gives Use, and the device’s page shows it and pauses it', async () => {
    const api = await provider({ names: ['api.anthropic.com'] });
    const { owner, page, url } = await openApp({
      NODE_EXTRA_CA_CERTS: api.ca,
      HTTPS_PROXY: (await proxyTo(api.port)).url,
    });
    await owner.ok('vault init');
    const old = await joined(url, owner, 'old');
    await importLines(page, `ANTHROPIC_API_KEY=${KEY}\nGITHUB_TOKEN=g\nDB_URL=d\n`);
    await sees(page, 'Protected ANTHROPIC_API_KEY, GITHUB_TOKEN');
    await inspect(page, 'import-protected');
    expect(await old.ok('run -- printenv GITHUB_TOKEN')).toMatch(/^clawdia-use-/);

    const { host: pi, joining } = await knocking(url, ['--name', 'pi']);
    await goTo(page, 'Requests');
    await page.getByRole('radiogroup', { name: 'default' }).getByLabel('Use').check();
    expect(await page.getByRole('radiogroup').count()).toBe(1);
    await inspect(page, 'card-use');
    await button(page, 'Approve pi').click();
    await joining.exited;
    const call = () =>
      pi.ok([
        'run',
        '--',
        'sh',
        '-c',
        'curl -s -H "x-api-key: $ANTHROPIC_API_KEY" $ANTHROPIC_BASE_URL/v1/messages',
      ]);
    expect(await call()).toBe('hello');
    expect(api.seen[0].headers['x-api-key']).toBe(KEY);

    await goTo(page, 'Devices');
    await page.getByRole('link', { name: 'pi', exact: true }).click();
    await sees(page, '1 request in the last 48 hours');
    await page.getByLabel('Pause its use of keys').check();
    await expect.poll(call).toContain('paused');
    await sees(page, 'status 403');
    await inspect(page, 'device-use');
    await goTo(page, 'Activity');
    await goTo(page, 'Use of keys');
    await sees(page, 'GET api.anthropic.com');
    await inspect(page, 'activity-use');
  });

  test('a shield is shown only while no machine can read the value, and a protected name makes no plain twin', async () => {
    const { owner, page, url } = await openApp();
    await owner.ok('vault init');
    const pi = await joined(url, owner, 'pi');
    await owner.ok('vault import -', `HF_TOKEN=${KEY}\nLLM_API_KEY=${KEY}\n`);
    await owner.ok('vault bind HF_TOKEN');
    await pi.ok('vault get LLM_API_KEY');
    const shields = () => page.getByRole('img', { name: 'Protected' }).count();
    await goTo(page, 'Vault');
    await page.getByRole('link', { name: /HF_TOKEN/ }).click();
    await button(page, 'Protect').click();
    await sees(page, 'LLM_API_KEY holds the same key');
    await sees(page, 'pi has already read HF_TOKEN');
    expect(await shields()).toBe(0);
    await inspect(page, 'protect-dialog');
    await button(page, 'Protect it').click();
    await sees(page, 'pi fetched this secret before');
    await expect.poll(shields).toBe(2);
    await inspect(page, 'secret-protected');

    const add = async (name) => {
      await page.getByRole('link', { name: 'Add a secret' }).click();
      await page.getByLabel('Name').fill(name);
      await page.getByRole('dialog').locator('[name=value]').fill(`a new value of ${name}`);
    };
    await add('HF_TOKEN');
    await inspect(page, 'add-protected');
    await page.getByRole('checkbox', { name: /^Protected/ }).uncheck();
    await button(page, 'Save').click();
    await sees(page, 'There is already a HF_TOKEN');
    await owner.ok('vault rm HF_TOKEN');
    await expect.poll(shields).toBe(1);
    await button(page, 'Save').click();
    await sees(page, 'Protected: no machine but an owner can read it.');
    await add('NPM_TOKEN');
    await button(page, 'Save').click();
    await expect.poll(shields).toBe(3);
    expect(await pi.ok('run -- printenv HF_TOKEN NPM_TOKEN')).toMatch(/^clawdia-use-.*\nclawdia-use-/);
  });

  test('a half that a released vault had is joined only when the owner says so, and Read of it warns', async () => {
    const { owner, page, url } = await openApp();
    await owner.ok('vault init');
    const pi = await joined(url, owner, 'pi');
    await owner.ok('vault set HF_TOKEN --collection keys', KEY);
    await owner.ok('vault bind HF_TOKEN');
    await knocking(url, ['--name', 'web']);
    await goTo(page, 'Requests');
    await page.getByRole('radiogroup', { name: 'keys' }).getByLabel('Read').check();
    await sees(page, 'It will read the protected key HF_TOKEN');
    await inspect(page, 'card-reveals');
    await goTo(page, 'Vault');
    await goTo(page, 'Collections');
    await sees(page, 'pi, and any machine that is given "default" later');
    await inspect(page, 'join-offer');
    expect(await pi.refusal('run --only HF_TOKEN -- true')).toBe('NOT_FOUND');
    await button(page, 'Join them').click();
    await expect.poll(() => pi.refusal('run --only HF_TOKEN -- true')).toBe('ok');
  });
});
