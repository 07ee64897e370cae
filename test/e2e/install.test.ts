// npm runs offline here, from the cache that `npm test` has filled.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { lacks, ROOT, scratch, until } from '../support/basics';
import { machine, Running, sh } from '../support/processes';
import { http } from '../support/wire';

const {
  DISPLAY: _x11,
  WAYLAND_DISPLAY: _wayland,
  DBUS_SESSION_BUS_ADDRESS: _bus,
  ...inherited
} = process.env;
const env = {
  ...Object.fromEntries(
    Object.entries(inherited).filter(([name]) => !/^(npm_|INIT_CWD|NODE_ENV)/.test(name)),
  ),
  npm_config_offline: 'true',
  CC: 'false',
  CXX: 'false',
  CLAWDIA_KEYSTORE: 'file',
};

async function npm(args, cwd) {
  const { code, stdout, stderr } = await new Running(['npm', ...args], { cwd, env }).exited;
  expect(code, stdout + stderr).toBe(0);
  return stdout;
}

describe.skipIf(lacks('shells') || process.platform !== 'linux')('from a fresh clone', () => {
  const cleanups = [];
  let clone;
  beforeAll(() => {
    clone = scratch((cleanup) => cleanups.push(cleanup));
    sh(`git ls-files -zco --exclude-standard | tar -c --null -T - --ignore-failed-read | tar -xC ${clone}`, {
      cwd: ROOT,
    });
    sh('git init -q; git add .; git -c user.name=test -c user.email=test@example.invalid commit -qm test', {
      cwd: clone,
    });
  });
  afterAll(() => {
    for (const cleanup of cleanups) cleanup();
  });

  async function pairsFrom(...spec) {
    const prefix = scratch();
    await npm(['install', '--global', '--prefix', prefix, ...spec], prefix);
    const cli = [join(prefix, 'bin/clawdia')];
    const [owner, pi] = [machine({ cli }), machine({ cli })];
    const { url } = await owner.gateway();
    await pi.join(url, owner);
    await pi.agent('--allow shell');
    expect(await owner.ok('sessions start --harness shell uname')).toBe('Linux\n');
    expect((await http(url)).status).toBe(200);
    expect(readdirSync(join(prefix, 'lib/node_modules/clawdia/node_modules'))).not.toContain('electron');
  }

  test('`npm start` installs and builds, and with no display or no runtime says so and serves a browser', async () => {
    for (const [display, why] of [
      [{}, 'There is no display'],
      [{ DISPLAY: ':99' }, 'could not be downloaded'],
    ]) {
      const stateDir = scratch();
      const started = new Running(['npm', 'start'], {
        cwd: clone,
        env: {
          ...env,
          ...display,
          CLAWDIA_STATE_DIR: stateDir,
          CLAWDIA_PORT: '0',
          electron_config_cache: stateDir,
        },
        detached: true,
      });
      const [, origin, token] = await started.says(/^(http:\/\/localhost:\d+)\/#signin=(\S+)$/m, 200_000);
      const { status } = await http(`${origin}/api/auth/sign-in`, {
        json: { token },
        headers: { origin },
        family: 4,
      });
      process.kill(-started.pid, 'SIGTERM');
      await until(() => !existsSync(join(stateDir, 'gateway.sock')), 'the gateway to stop');
      expect(started.stderr).toContain(why);
      expect(status).toBe(200);
    }
  }, 240_000);

  test('the CLI installs from `npm pack` with no Electron and no compiler, and pairs a device', async () => {
    await npm(['pack', '--silent'], clone);
    await pairsFrom(
      join(clone, `clawdia-${JSON.parse(readFileSync(join(clone, 'package.json'))).version}.tgz`),
    );
  }, 240_000);

  test(
    'the CLI installs from a git URL likewise',
    () => pairsFrom('--install-links', `git+file://${clone}`),
    240_000,
  );
});
