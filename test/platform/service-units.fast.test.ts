import { expect, test } from 'vitest';
import { launchdAgent, systemdUnit } from '../../main/platform/process/service-units';

const spec = {
  kind: 'agent',
  command: ['/opt/a b/node', 'cli & <more>', '$HOME 5%'],
  env: { CLAWDIA_STATE_DIR: '/x "y"' },
};

test('a launchd agent, which cannot be loaded here, escapes what it is given', () => {
  const { path, content, start } = launchdAgent(spec, '/Users/me', 501);
  expect(path).toBe('/Users/me/Library/LaunchAgents/app.clawdia.agent.plist');
  expect(start).toEqual([['launchctl', 'bootstrap', 'gui/501', path]]);
  expect(content).toContain('<array><string>/opt/a b/node</string><string>cli &amp; &lt;more&gt;</string>');
});

test('a systemd unit expands nothing, and takes no line of somebody else’s', () => {
  expect(systemdUnit(spec, '/c').content).toContain(
    'ExecStart="/opt/a b/node" "cli & <more>" "$$HOME 5%%"\nEnvironment="CLAWDIA_STATE_DIR=/x \\"y\\""\n',
  );
  expect(() => systemdUnit({ ...spec, env: { PATH: 'a\nExecStartPre=evil' } }, '/c')).toThrow(
    'control character',
  );
});
