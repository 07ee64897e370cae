import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ClawdiaError } from '../../protocol/errors';
import type { Environment } from '../paths';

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

const RESTART_SECONDS = 10;

/**
 * The exit status that tells each service manager not to restart the service. systemd is configured for
 * `EX_CONFIG`; launchd can only tell success from failure.
 */
export const STAYS_STOPPED = { systemd: 78, launchd: 0 };

/**
 * Returns the service manager that started this process from a Clawdia unit, if any. Units from version 0.1
 * set no `CLAWDIA_SERVICE`, and are recognised by name.
 */
export function serviceManager({
  CLAWDIA_SERVICE: named,
  XPC_SERVICE_NAME: label,
  INVOCATION_ID: invocation,
}: Environment) {
  if (named === 'systemd' || named === 'launchd') return named;
  if (/^app\.clawdia\.(agent|gateway)/.test(label ?? '')) return 'launchd';
  const group =
    invocation && existsSync('/proc/self/cgroup') ? readFileSync('/proc/self/cgroup', 'utf8') : '';
  return /\/clawdia-(agent|gateway)[\w-]*\.service$/m.test(group) ? 'systemd' : undefined;
}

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
    'StartLimitIntervalSec=0',
    '',
    '[Service]',
    `ExecStart=${command.map((word, index) => quoted(index === 0 ? word : word.split('$').join('$$'))).join(' ')}`,
    ...Object.entries({ ...env, CLAWDIA_SERVICE: 'systemd' }).map(
      ([variable, value]) => `Environment=${quoted(`${variable}=${value}`)}`,
    ),
    'Restart=on-failure',
    `RestartSec=${RESTART_SECONDS}`,
    `RestartPreventExitStatus=${STAYS_STOPPED.systemd}`,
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

const text = (value: string) =>
  `<string>${value.replaceAll('&', '&amp;').replaceAll('<', '&lt;').replaceAll('>', '&gt;')}</string>`;

/** Builds a launchd job that starts at login. `more` is extra plist XML. */
function launchdJob(
  label: string,
  { command, env }: Pick<ServiceSpec, 'command' | 'env'>,
  home: string,
  more = '',
) {
  const variables = Object.entries(env).map(([name, value]) => `<key>${name}</key>${text(value)}`);
  const content = `<?xml version="1.0" encoding="UTF-8"?>
<!DOCTYPE plist PUBLIC "-//Apple//DTD PLIST 1.0//EN" "http://www.apple.com/DTDs/PropertyList-1.0.dtd">
<plist version="1.0">
<dict>
  <key>Label</key>${text(label)}
  <key>ProgramArguments</key><array>${command.map(text).join('')}</array>
  <key>EnvironmentVariables</key><dict>${variables.join('')}</dict>
  <key>RunAtLoad</key><true/>
${more}</dict>
</plist>
`;
  return { path: join(home, 'Library', 'LaunchAgents', `${label}.plist`), content };
}

/**
 * Builds a launchd job that starts the app at login, for when it needs arguments or an environment, which a
 * macOS login item cannot pass.
 */
export function launchdLoginJob(command: string[], stateDir: string, home: string) {
  return launchdJob('app.clawdia.login', { command, env: { CLAWDIA_STATE_DIR: stateDir } }, home);
}

export function launchdAgent(spec: ServiceSpec, home: string, uid: number): Unit {
  checked(spec);
  const { kind, tag, command, env } = spec;
  const label = `app.clawdia.${kind}${tag ? `.${tag}` : ''}`;
  const keptAlive = `  <key>KeepAlive</key><dict><key>SuccessfulExit</key><false/></dict>
  <key>ThrottleInterval</key><integer>${RESTART_SECONDS}</integer>
  <key>StandardErrorPath</key>${text(join(home, 'Library', 'Logs', `${label}.log`))}
`;
  const { path, content } = launchdJob(
    label,
    { command, env: { ...env, CLAWDIA_SERVICE: 'launchd' } },
    home,
    keptAlive,
  );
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
