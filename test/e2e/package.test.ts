import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { FuseV1Options, getCurrentFuseWire } from '@electron/fuses';
import { load } from 'js-yaml';
import { chromium } from 'playwright-core';
import { expect, test } from 'vitest';
import { freePort, lacks, ROOT, scratch } from '../support/basics';
import { machine, Running } from '../support/processes';
import { AS_ROOT, desktop } from '../support/window/desktop';
import { button, goTo, sees } from '../support/window/pages';

const config = () => load(readFileSync(join(ROOT, 'electron-builder.yml'), 'utf8'));

test('the macOS build, which cannot be made here, is menu-bar only, hardened, and explains the local network', () => {
  expect(config().mac).toMatchObject({
    hardenedRuntime: true,
    extendInfo: { LSUIElement: true, NSLocalNetworkUsageDescription: expect.any(String) },
  });
  expect(existsSync(join(ROOT, config().mac.entitlements))).toBe(true);
});

test.skipIf(lacks('desktop'))(
  'the packaged Linux app pairs a device with its own keychain, SQLite and command',
  async () => {
    const folder = scratch();
    const runtime = dirname(process.env.CLAWDIA_TEST_ELECTRON);
    const electronVersion = readFileSync(join(runtime, 'version'), 'utf8').trim();
    const settings = {
      ...config(),
      electronDist: runtime,
      electronVersion,
      directories: { ...config().directories, output: folder },
    };
    // That fuse is newer than the old test runtime.
    if (Number.parseInt(electronVersion, 10) < 29)
      delete settings.electronFuses.grantFileProtocolExtraPrivileges;
    writeFileSync(join(folder, 'config.json'), JSON.stringify(settings));
    const built = await new Running(
      ['npx', 'electron-builder', '--linux', 'dir', '--config', join(folder, 'config.json')],
      { cwd: ROOT },
    ).exited;
    expect(built.code, built.stdout + built.stderr).toBe(0);
    const binary = join(folder, 'linux-unpacked/clawdia-app');
    const fuses = await getCurrentFuseWire(binary);
    expect(
      [
        'RunAsNode',
        'EnableNodeOptionsEnvironmentVariable',
        'EnableNodeCliInspectArguments',
        'OnlyLoadAppFromAsar',
      ].map((name) => String.fromCharCode(fuses[FuseV1Options[name]])),
    ).toEqual(['0', '0', '0', '1']);

    const [screen, port] = [await desktop(), await freePort()];
    const owner = machine({
      env: { ...screen.env, CLAWDIA_PORT: String(port) },
      cli: [join(screen.home, '.local/bin/clawdia')],
    });
    const app = new Running([binary, ...AS_ROOT, '--remote-debugging-port=0'], {
      env: owner.env,
      cwd: owner.home,
    });
    const [context] = (
      await chromium.connectOverCDP((await app.says(/ws:\/\/\S+/))[0], { noDefaults: true })
    ).contexts();
    const page = context.pages()[0] ?? (await context.waitForEvent('page'));
    await sees(page, 'Welcome to Clawdia');
    await goTo(page, 'Settings');
    await button(page, 'Install the command').click();
    await sees(page, '.local/bin/clawdia');
    await owner.ok('vault init');
    await owner.ok('vault set A', 'one');
    expect(await owner.run(['run', '--', 'sh', '-c', 'echo $A; exit 3'])).toMatchObject({
      code: 3,
      stdout: 'one\n',
      stderr: '',
    });

    // This machine has no display and no keyring, so the package's command runs on Node.
    const pi = machine({ cli: [join(folder, 'linux-unpacked/resources/bin/clawdia')] });
    const joining = pi.start(`join http://127.0.0.1:${port} --name pi`);
    await goTo(page, 'Requests');
    await button(page, 'Approve pi').click();
    expect((await joining.exited).code).toBe(0);
    expect(await pi.run(['run', '--', 'sh', '-c', 'echo $A; exit 3'])).toMatchObject({
      code: 3,
      stdout: 'one\n',
      stderr: '',
    });
    const agent = await pi.agent('--allow shell');
    expect(await owner.ok(['sessions', 'start', '--harness', 'shell', 'echo ran'])).toBe('ran\n');
    await agent.stop();
    expect((await agent.exited).code).toBe(0);
    expect(screen.stored()).toContain('local.keys');
    const natives = readFileSync(`/proc/${app.pid}/maps`, 'utf8').match(/\S+\.node$/gm);
    expect(new Set(natives.map((path) => path.startsWith(folder) && /keytar|sqlite/.exec(path)[0]))).toEqual(
      new Set(['keytar', 'sqlite']),
    );
  },
  240_000,
);
