// The app as a person runs it: not as root, with Chromium's sandbox, and with the tray protocol of GNOME and KDE.
import { chmodSync, chownSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { withDescendants } from '../../main/platform/process/process-table';
import { sandboxAdvice } from '../../scripts/sandbox.mjs';
import { freePort, lacks, ROOT, scratch, until } from '../support/basics';
import { knocking } from '../support/households';
import { Running, sh } from '../support/processes';
import { desktop } from '../support/window/desktop';

const NOBODY = 65534;
const AS_NOBODY = ['setpriv', `--reuid=${NOBODY}`, `--regid=${NOBODY}`, '--clear-groups'];

/** A copy of the runtime and the app that any user can read, and a home for that user. */
async function installedForAll() {
  const [screen, folder, home, port] = [
    await desktop({ tray: false }),
    scratch(),
    scratch(),
    await freePort(),
  ];
  const runtime = dirname(process.env.CLAWDIA_TEST_ELECTRON);
  sh(
    `cp -al '${runtime}'/. ${folder} || cp -a '${runtime}'/. ${folder}
    cp --remove-destination '${runtime}/chrome-sandbox' ${folder}; rm -rf ${folder}/resources; mkdir -p ${folder}/resources/app
    cp -r --parents dist assets package.json node_modules/keytar node_modules/node-gyp-build node_modules/@photostructure/sqlite/package.json node_modules/@photostructure/sqlite/dist node_modules/@photostructure/sqlite/prebuilds ${folder}/resources/app`,
    { cwd: ROOT },
  );
  for (const path of [folder, screen.home]) chmodSync(path, 0o755);
  chownSync(home, NOBODY, NOBODY);
  const env = {
    ...screen.env,
    HOME: home,
    XDG_RUNTIME_DIR: home,
    CLAWDIA_KEYSTORE: 'file',
    CLAWDIA_PORT: String(port),
  };
  return { screen, env, electron: join(folder, 'electron'), url: `http://127.0.0.1:${port}` };
}

describe.skipIf(lacks('desktop', 'notifier'))('as an ordinary user', () => {
  test('the window is inside Chromium’s sandbox, and a StatusNotifier tray approves a machine', async () => {
    const { screen, env, electron, url } = await installedForAll();
    const call = (name, path, method, ...args) =>
      sh(`gdbus call --session -d ${name} -o ${path} -m ${method} -- ${args.join(' ')}`, { env: screen.env });
    const watcher = (method, ...args) =>
      call('org.kde.StatusNotifierWatcher', '/StatusNotifierWatcher', method, ...args);
    new Running(['status-notifier-watcher'], { env: screen.env });
    await until(() => screen.owns('org.kde.StatusNotifierWatcher'), 'the watcher');
    watcher('org.kde.StatusNotifierWatcher.RegisterStatusNotifierHost', 'org.freedesktop.Notifications');
    const app = new Running([...AS_NOBODY, electron], { env });
    const registered = () =>
      /'([^'/]+)(\/[^']*)?'/.exec(
        watcher(
          'org.freedesktop.DBus.Properties.Get',
          'org.kde.StatusNotifierWatcher',
          'RegisteredStatusNotifierItems',
        ),
      );
    const [, item, path = '/StatusNotifierItem'] = await until(
      registered,
      () => `the icon, in:\n${app.stderr}`,
    );
    const [, menu] = /'(\/[^']*)'/.exec(
      call(item, path, 'org.freedesktop.DBus.Properties.Get', 'org.kde.StatusNotifierItem', 'Menu'),
    );
    const layout = () => call(item, menu, 'com.canonical.dbusmenu.GetLayout', 0, -1, `'@as []'`);
    await until(() => layout().includes('No requests waiting'), layout);

    const { joining, checkWords } = await knocking(url, ['--name', 'pi']);
    const [, id] = await until(() => /\((\d+), \{[^}]*'Approve pi'/.exec(layout()), layout);
    expect(new RegExp(`\\{[^}]*${checkWords}[^}]*\\}`).exec(layout())[0]).not.toContain('<false>');
    call(item, menu, 'com.canonical.dbusmenu.Event', id, 'clicked', `'<0>'`, 0);
    expect((await joining.exited).code).toBe(0);

    const read = (pid, name) => readFileSync(`/proc/${pid}/${name}`, 'utf8');
    const renderer = (await withDescendants([app.pid])).find((pid) =>
      read(pid, 'cmdline').includes('--type=renderer'),
    );
    expect(read(renderer, 'status')).toMatch(/^Uid:\t65534.*^NSpid:\t\d+\t\d+.*^Seccomp:\t2/ms);
  });

  // Ubuntu 24.04 denies user namespaces through AppArmor. A chroot is denied them too.
  test('where user namespaces are denied, the printed fix makes the self-test pass inside the sandbox', async () => {
    const { env, electron } = await installedForAll();
    const root = scratch();
    const confined = [
      'unshare',
      '--mount',
      'sh',
      '-c',
      `mount --rbind / ${root} && exec chroot ${root} "$@"`,
      'sh',
      ...AS_NOBODY,
      electron,
      '--self-test',
    ];
    const refused = await new Running(confined, { env }).exited;
    expect(refused.code).not.toBe(0);

    const [fix] = /sudo chown.*/.exec(sandboxAdvice(refused.stderr, electron));
    sh(fix.replaceAll('sudo ', ''));
    expect((await new Running(confined, { env }).exited).stdout).toMatch(
      /ok +window +It shows its first screen, inside the sandbox/,
    );
  });
});
