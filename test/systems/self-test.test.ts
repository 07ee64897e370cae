import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { isAlive, lacks, ROOT, scratch } from '../support/basics';
import { machine, Running, sh } from '../support/processes';
import { desktop, electronCommand, keyringSession } from '../support/window/desktop';

const statuses = ({ checks }) => Object.fromEntries(checks.map(({ check, status }) => [check, status]));

test.skipIf(lacks('keyring'))(
  'the self-test passes, touches no real state, leaves nothing and prints no secret',
  async () => {
    const [session, TMPDIR] = [await keyringSession(), scratch()];
    const host = machine({
      env: {
        ...session.env,
        TMPDIR,
        CLAWDIA_GATEWAY_TOKEN: 'a-secret',
        CLAWDIA_DATABASE_URL: 'postgres://me:a-secret@127.0.0.1:1/real',
      },
    });
    const report = await host.json('doctor --self-test');

    expect(statuses(report)).toEqual({
      keychain: 'ok',
      gateway: 'ok',
      pairing: 'ok',
      read: 'ok',
      revoke: 'ok',
    });
    expect(JSON.stringify(report)).not.toMatch(/a-secret|AGE-SECRET|eyJ|[0-9a-f]{8}-[0-9a-f]{4}/);
    expect({
      scratch: readdirSync(TMPDIR),
      keychain: session.stored(),
      state: existsSync(join(host.stateDir, 'keystore.json')),
    }).toEqual({ scratch: [], keychain: '', state: false });
  },
);

test.skipIf(lacks('keyring'))(
  'with native modules for another processor, keys go in files, and the self-test names each fault',
  async () => {
    const [session, copy] = [await keyringSession(), scratch()];
    const wrong = `linux-${process.arch === 'x64' ? 'arm64' : 'x64'}`;
    sh(
      `mkdir ${copy}/node_modules; cp -a dist package.json ${copy}; cp -a node_modules/keytar ${copy}/node_modules
    cd ${copy}/node_modules/keytar/prebuilds; cp ${wrong}/keytar.node linux-${process.arch}/`,
      { cwd: ROOT },
    );
    const { code, stdout } = await machine({
      env: session.env,
      cli: [process.execPath, join(copy, 'dist/cli/clawdia.mjs')],
    }).run('doctor --self-test');

    expect(code).toBe(1);
    expect(stdout).toMatch(/^warn +keychain +There is no keychain: its module does not load here/m);
    expect(stdout).toMatch(/^fail +gateway +A gateway needs the SQLite module/m);
    expect(stdout).toMatch(/^fail +revoke +It was not tried/m);
  },
);

test.skipIf(lacks('desktop'))(
  'the app’s self-test reports a keychain that never answers, and ends',
  async () => {
    const screen = await desktop({ tray: false });
    const { env } = machine({ env: { ...screen.env, CLAWDIA_KEYCHAIN_TIMEOUT: '1' } });
    process.kill(screen.daemon.pid, 'SIGSTOP');
    onTestFinished(() => void process.kill(screen.daemon.pid, 'SIGCONT'));
    const app = new Running([...electronCommand(), '--self-test'], { env });
    await app.says(/^fail +keychain +The keychain did not answer/m, 60_000);
    await expect.poll(() => isAlive(app.pid), { timeout: 10_000 }).toBe(false);
  },
);
