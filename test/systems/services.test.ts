import { describe, expect, onTestFinished, test } from 'vitest';
import { launchdAgent, launchdLoginJob, systemdUnit } from '../../main/platform/process/service-units';
import { lacks } from '../support/basics';
import { homeVault, joined } from '../support/households';
import { CLI, machine, Running, sh } from '../support/processes';
import { postgresServer } from '../support/servers';
import { http } from '../support/wire';

const readPlist = (input) =>
  JSON.parse(
    sh(
      "python3 -c 'import json, plistlib, sys; print(json.dumps(plistlib.loads(sys.stdin.buffer.read())))'",
      { input },
    ),
  );

const MANAGERS = {
  systemd(spec) {
    const { content } = systemdUnit(spec, '/config');
    const values = (key) =>
      [...content.matchAll(new RegExp(`^${key}=(.*)$`, 'gm'))].map(([, value]) => value);
    return {
      command: JSON.parse(`[${values('ExecStart')[0].replaceAll('" "', '","')}]`),
      env: Object.fromEntries(values('Environment').map((pair) => JSON.parse(pair).split(/=(.*)/, 2))),
      startsAgain: ({ code }) => code !== 0 && !values('RestartPreventExitStatus').includes(String(code)),
      givesUp: values('StartLimitIntervalSec')[0] !== '0',
    };
  },
  launchd(spec) {
    const {
      ProgramArguments: command,
      EnvironmentVariables: env,
      KeepAlive,
    } = readPlist(launchdAgent(spec, '/home', 501).content);
    return {
      command,
      env,
      startsAgain: ({ code }) => (code === 0) === KeepAlive.SuccessfulExit,
      givesUp: false,
    };
  },
};

function service(manager, host, kind, ...args) {
  const unit = MANAGERS[manager]({
    kind,
    command: [process.execPath, CLI, kind, '--json', ...args],
    env: { HOME: host.home, CLAWDIA_STATE_DIR: host.stateDir, CLAWDIA_DISCOVERY: 'off' },
  });
  return Object.assign(new Running(unit.command, { env: { PATH: '/usr/bin:/bin', ...unit.env } }), { unit });
}

describe.skipIf(lacks('systemd')).each(Object.keys(MANAGERS))('under %s', (manager) => {
  test('a crashed agent is started again without limit, and a revoked one stays stopped', async () => {
    const { laptop, url } = await homeVault();
    const pi = await joined(url, laptop, 'pi');
    const crashed = service(manager, pi, 'agent');
    await crashed.event('connected');
    await crashed.stop('SIGKILL');
    expect({ again: crashed.unit.startsAgain(await crashed.exited), givesUp: crashed.unit.givesUp }).toEqual({
      again: true,
      givesUp: false,
    });

    const agent = service(manager, pi, 'agent');
    await agent.event('connected');
    await laptop.ok('devices revoke pi --yes');
    expect(agent.unit.startsAgain(await agent.exited)).toBe(false);
    expect(agent.stderr).toContain('DEVICE_REVOKED');
  });

  test('a service with an unknown option stays stopped', async () => {
    const gateway = service(manager, machine(), 'gateway', '--no-such-option');
    expect(gateway.unit.startsAgain(await gateway.exited)).toBe(false);
  });
});

test.skipIf(lacks('postgres', 'systemd'))(
  'a gateway that is a service waits for its database, at the start and after losing it',
  async () => {
    const postgres = await postgresServer(onTestFinished);
    const database = await postgres.database();
    await postgres.stop();
    const gateway = service('systemd', machine(), 'gateway', '--port', '0', '--database', database);
    await gateway.says(/"delayMs":1000.*"delayMs":2000/s);
    await postgres.start();
    const { url } = await gateway.event('ready');

    await postgres.stop();
    await gateway.says(/is lost/);
    await expect(http(`${url}/healthz`)).rejects.toThrow();
    await postgres.start();
    const [, second] = await gateway.says(/"ready".*"ready","url":"([^"]+)"/s);
    expect((await http(`${second}/healthz`)).status).toBe(200);
    await gateway.stop();
    expect((await gateway.exited).code).toBe(0);
  },
);

test.skipIf(lacks('systemd'))('on macOS a checkout starts at login by a job that names its folder', () => {
  const command = ['/checkout/Electron', '/checkout & more', '--hidden'];
  expect(readPlist(launchdLoginJob(command, '/state', '/Users/me').content)).toEqual({
    Label: 'app.clawdia.login',
    ProgramArguments: command,
    EnvironmentVariables: { CLAWDIA_STATE_DIR: '/state' },
    RunAtLoad: true,
  });
});
