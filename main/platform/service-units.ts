import { join } from 'node:path';
import { ClawdiaError } from '../protocol/errors';

export type ServiceKind = 'agent' | 'gateway';

export interface ServiceSpec {
  kind: ServiceKind;
  /** Set for a state directory other than the usual one, so that each has a service of its own. */
  tag?: string;
  command: string[];
  env: Record<string, string>;
}

export interface Unit {
  path: string;
  content: string;
  /** Commands for the service manager. */
  start: string[][];
  stop: string[][];
  status: string[];
}

/** An agent that was revoked exits, and must not be started for ever. */
const STARTS = { burst: 5, withinSeconds: 600, pauseSeconds: 10 };

function checked({ command, env }: ServiceSpec): void {
  if ([...command, ...Object.values(env)].some((text) => /\p{Cc}/u.test(text))) {
    throw new ClawdiaError(
      'USAGE',
      'A path or an option holds a control character.',
      'A service file cannot hold it. Remove it.',
    );
  }
}

export function systemdUnit(spec: ServiceSpec, configHome: string): Unit {
  checked(spec);
  const { kind, tag, command, env } = spec;
  const name = `clawdia-${kind}${tag ? `-${tag}` : ''}.service`;
  const quoted = (text: string) => `"${text.replace(/["\\]/g, '\\$&').replaceAll('%', '%%')}"`;
  const lines = [
    '[Unit]',
    `Description=Clawdia ${kind}`,
    `StartLimitIntervalSec=${STARTS.withinSeconds}`,
    `StartLimitBurst=${STARTS.burst}`,
    '',
    '[Service]',
    `ExecStart=${command.map((word, index) => quoted(index === 0 ? word : word.split('$').join('$$'))).join(' ')}`,
    ...Object.entries(env).map(([variable, value]) => `Environment=${quoted(`${variable}=${value}`)}`),
    'Restart=on-failure',
    `RestartSec=${STARTS.pauseSeconds}`,
    '',
    '[Install]',
    'WantedBy=default.target',
  ];
  const systemctl = (...args: string[]) => ['systemctl', '--user', ...args];
  return {
    path: join(configHome, 'systemd', 'user', name),
    content: `${lines.join('\n')}\n`,
    start: [systemctl('daemon-reload'), systemctl('enable', name), systemctl('restart', name)],
    stop: [systemctl('disable', '--now', name)],
    status: systemctl('is-active', name),
  };
}

export function launchdAgent(spec: ServiceSpec, home: string, uid: number): Unit {
  checked(spec);
  const { kind, tag, command, env } = spec;
  const label = `app.clawdia.${kind}${tag ? `.${tag}` : ''}`;
  const text = (value: string) =>
    `<string>${value.replaceAll('&', '&amp;').replaceAll('<', '&lt;').replaceAll('>', '&gt;')}</string>`;
  const path = join(home, 'Library', 'LaunchAgents', `${label}.plist`);
  const content = `<?xml version="1.0" encoding="UTF-8"?>
<!DOCTYPE plist PUBLIC "-//Apple//DTD PLIST 1.0//EN" "http://www.apple.com/DTDs/PropertyList-1.0.dtd">
<plist version="1.0">
<dict>
  <key>Label</key>${text(label)}
  <key>ProgramArguments</key><array>${command.map(text).join('')}</array>
  <key>EnvironmentVariables</key><dict>${Object.entries(env)
    .map(([name, value]) => `<key>${name}</key>${text(value)}`)
    .join('')}</dict>
  <key>RunAtLoad</key><true/>
  <key>KeepAlive</key><dict><key>SuccessfulExit</key><false/></dict>
  <key>ThrottleInterval</key><integer>60</integer>
  <key>StandardErrorPath</key>${text(join(home, 'Library', 'Logs', `${label}.log`))}
</dict>
</plist>
`;
  const service = `gui/${uid}/${label}`;
  return {
    path,
    content,
    start: [['launchctl', 'bootstrap', `gui/${uid}`, path]],
    stop: [['launchctl', 'bootout', service]],
    status: ['launchctl', 'print', service],
  };
}

/** The entry that starts the app with a Linux desktop session. */
export function autostartEntry(command: string[]): string {
  const quoted = (word: string) =>
    `"${word
      .replace(/["`$\\]/g, '\\$&')
      .replaceAll('\\', '\\\\')
      .replaceAll('%', '%%')}"`;
  return `[Desktop Entry]\nType=Application\nName=Clawdia\nExec=${command.map(quoted).join(' ')}\nIcon=clawdia\n`;
}
