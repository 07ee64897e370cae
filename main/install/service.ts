import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import type { Profile } from '../client/profile/profile';
import { stateDirectory, stateTag } from '../platform/paths';
import { runProgram } from '../platform/process/programs';
import { launchdAgent, type ServiceKind, systemdUnit, type Unit } from '../platform/process/service-units';
import { FILE_SETTINGS } from '../storage/sql/postgres-url';
import { ownCommand } from './own-command';

/** The environment variables that are copied into a service's unit file. None may hold a secret. */
const PASSED_ON = [
  'PATH',
  'CLAWDIA_KEYSTORE',
  'CLAWDIA_TPM',
  'CLAWDIA_PORT',
  'CLAWDIA_GATEWAY_URL',
  'CLAWDIA_SSH_CONFIG',
  'CLAWDIA_DISCOVERY',
  'NODE_EXTRA_CA_CERTS',
  'no_proxy',
  'NO_PROXY',
];

/** libpq's variables, but for those that hold a password. A gateway's service must check its database as strictly as this shell does. */
const OF_POSTGRES =
  /^PG(HOST(ADDR)?|PORT|DATABASE|USER|OPTIONS|PASSFILE|CHANNELBINDING|TARGETSESSIONATTRS|SSL(?!PASSWORD)\w+)$/;

/** A service starts in another folder, so a file must be named by its whole path. */
function wholePath(setting: string, value: string): string {
  return FILE_SETTINGS.includes(setting) && value !== 'system' ? resolve(value) : value;
}

function withWholePaths(arg: string): string {
  if (!/postgres(ql)?:\/\//.test(arg)) return arg;
  return arg.replace(/(?<=[?&])(\w+)=(?!\/|%2f|system(?:&|$))(?=[^&])/gi, (start, setting) =>
    FILE_SETTINGS.includes(setting)
      ? `${start}${process.cwd().split('/').map(encodeURIComponent).join('/')}/`
      : start,
  );
}

const PROXIES = ['https_proxy', 'HTTPS_PROXY'];

/**
 * The names of the proxy variables whose URL has (or, with false, lacks) a login. One with a login is a
 * secret.
 */
export function proxiesWith(login: boolean): string[] {
  return PROXIES.filter((name) => process.env[name]?.includes('@') === login);
}

export function unitFor(
  { stateDir, env }: Profile,
  kind: ServiceKind,
  args: string[] = [],
  suffix?: string,
): Unit {
  const passed = [...PASSED_ON, ...proxiesWith(false)].flatMap((name) =>
    env[name] ? [[name, env[name]]] : [],
  );
  for (const [name, value] of Object.entries(kind === 'gateway' ? env : {}))
    if (value && OF_POSTGRES.test(name)) passed.push([name, wholePath(name.slice(2).toLowerCase(), value)]);
  const spec = {
    kind,
    tag:
      [stateDir !== stateDirectory({}) && stateTag(stateDir), suffix].filter(Boolean).join('-') || undefined,
    command: [...ownCommand(), kind, ...args.map(withWholePaths)],
    env: { ...Object.fromEntries(passed), CLAWDIA_STATE_DIR: stateDir },
  };
  if (process.platform === 'darwin') return launchdAgent(spec, homedir(), process.getuid?.() ?? 0);
  return systemdUnit(spec, env.XDG_CONFIG_HOME || join(homedir(), '.config'));
}

export function manage([program = '', ...args]: string[]) {
  return runProgram(program, args, process.env, 30_000);
}
