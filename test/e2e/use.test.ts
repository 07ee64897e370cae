import { describe, expect, test } from 'vitest';
import { lacks } from '../support/basics';
import { openApp } from '../support/desktop';
import { joined, knocking } from '../support/households';
import { button, goTo, importLines, inspect, sees } from '../support/pages';
import { KEY, provider, proxyTo } from '../support/provider';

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
    await sees(page, 'old could have read them');
    await inspect(page, 'protect-offer');
    await button(page, 'Protect 2 keys').click();
    await expect.poll(() => old.ok('run -- printenv GITHUB_TOKEN')).toMatch(/^clawdia-use-/);

    const { host: pi, joining } = await knocking(url, ['--name', 'pi']);
    await goTo(page, 'Requests');
    await page.getByRole('radiogroup', { name: 'default' }).getByLabel('None').check();
    await page.getByRole('radiogroup', { name: 'keys' }).getByLabel('Use').check();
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
});
