import { homedir } from 'node:os';
import { join } from 'node:path';
import type { Profile } from '../client/profile';
import { stateDirectory, stateTag } from '../platform/paths';
import { runProgram } from '../platform/programs';
import { launchdAgent, type ServiceKind, systemdUnit, type Unit } from '../platform/service-units';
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
  const spec = {
    kind,
    tag:
      [stateDir !== stateDirectory({}) && stateTag(stateDir), suffix].filter(Boolean).join('-') || undefined,
    command: [...ownCommand(), kind, ...args],
    env: { ...Object.fromEntries(passed), CLAWDIA_STATE_DIR: stateDir },
  };
  if (process.platform === 'darwin') return launchdAgent(spec, homedir(), process.getuid?.() ?? 0);
  return systemdUnit(spec, env.XDG_CONFIG_HOME || join(homedir(), '.config'));
}

export function manage([program = '', ...args]: string[]) {
  return runProgram(program, args, process.env, 30_000);
}
