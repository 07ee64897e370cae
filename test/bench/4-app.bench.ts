import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { freePort } from '../support/basics';
import { machine, Running } from '../support/processes';
import { desktop, electronCommand, launch } from '../support/window/desktop';
import { goTo, sees } from '../support/window/pages';
import { connect, newKeys } from '../support/wire';
import { coreShare, firstHello, many, medianOf, memoryMiB, pair, report, TOKEN, timed } from './measure';

test('the app', async () => {
  const [screen, port] = [await desktop(), await freePort()];
  const url = `http://127.0.0.1:${port}`;
  const owner = machine({ env: { ...screen.env, CLAWDIA_PORT: String(port), CLAWDIA_GATEWAY_TOKEN: TOKEN } });
  const hidden = new Running([...electronCommand(), '--hidden'], { env: owner.env });
  await (await firstHello(url)).close();
  await sleep(20_000);
  report('The app, idle with no window', {
    cores: await coreShare(hidden.pid, 60),
    'MiB (PSS)': memoryMiB(hidden.pid, 'Pss'),
  });
  await hidden.stop();

  const app = await launch(owner);
  const { page } = app;
  await sees(page, 'Welcome to Clawdia');
  const admin = await firstHello(url);
  const toCard = await medianOf(15, async (run) => {
    await page.evaluate(`window.shown = new Promise((resolve) => new MutationObserver(() => {
      if (document.querySelector('[aria-label="Approve box-${run}"]')) requestAnimationFrame(() => resolve(Date.now()));
    }).observe(document.body, { childList: true, subtree: true })); 0`);
    const start = Date.now();
    const { error } = await connect(url, { keys: newKeys(), name: `box-${run}` });
    const shown = await page.evaluate('window.shown');
    await admin.call('device.pair.reject', { requestId: error.details.requestId });
    await sleep(300);
    return shown - start;
  });
  report('From a knock to its card on screen', { ms: toCard });

  await owner.ok('vault init');
  await owner.ok('vault import -', Array.from({ length: 1000 }, (_, index) => `S${index}=value\n`).join(''));
  const deviceId = await machine().join(url, owner);
  await app.inMain(
    "globalThis.stalls = process.mainModule.require('node:perf_hooks').monitorEventLoopDelay({ resolution: 5 }); stalls.enable();",
  );
  const rekey = await timed(async () =>
    expect((await admin.call('device.pair.remove', { deviceId })).rekeyDue).toBe(false),
  );
  report('A re-key of 1,000 secrets inside the app (ms)', {
    whole: rekey,
    'longest stall of the tray': await app.inMain('return stalls.max / 1e6'),
  });

  await many(10_000, 8, () => pair({ url, call: (...call) => admin.call(...call) }));
  const open = await timed(() => goTo(page, 'Devices').then(() => sees(page, 'of 10,001')));
  report('Opening Devices at 10,000', {
    ms: open,
    'rows drawn': await page.getByRole('listitem').filter({ hasText: 'Revoke' }).count(),
  });

  await owner.ok('vault import -', Array.from({ length: 9000 }, (_, index) => `T${index}=value\n`).join(''));
  const openVault = await timed(() => goTo(page, 'Vault').then(() => sees(page, '10,000 secrets')));
  const frames = await page.evaluate(async () => {
    const [list, times] = [document.querySelector('.scroller'), []];
    for (let last = performance.now(); times.length < 300; ) {
      list.scrollTop += 200;
      const now = await new Promise(requestAnimationFrame);
      times.push(now - last);
      last = now;
    }
    return times.sort((a, b) => a - b);
  });
  const search = await timed(() =>
    page
      .getByLabel('Search secrets')
      .fill('T8999')
      .then(() => sees(page, /^1 secret$/)),
  );
  report('The vault at 10,000 secrets (ms)', {
    open: openVault,
    search,
    'frame while scrolling': frames[150],
    'slowest in 20': frames[285],
  });
});
