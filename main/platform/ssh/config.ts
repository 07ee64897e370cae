import { readFileSync } from 'node:fs';
import { ClawdiaError, hasCode, systemCode } from '../../protocol/errors';
import { sshHostField } from '../../protocol/records/settings';
import { label } from '../../protocol/text/text';
import { type Environment, expandHome } from '../paths';
import { runProgram } from '../process/programs';

/** What OpenSSH would do for a host. The SSH library reads no configuration, so `ssh -G` is asked. */
export interface SshRoute {
  host: string;
  port: number;
  user: string;
  identityFiles: string[];
  /** If true, only the keys in `identityFiles` are offered, whatever else the agent holds. */
  identitiesOnly: boolean;
  agent?: string;
  /** A program whose standard input and output are the connection. */
  proxy?: [string, ...string[]];
  /** The name under which `known_hosts` lists this host. */
  knownAs: string;
  knownHostsFiles: string[];
  hashesKnownHosts: boolean;
  /** True if `KnownHostsCommand` is set, which only OpenSSH itself can run. */
  hasKnownHostsCommand: boolean;
}

export function sshError(reason: string, message: string, hint: string): ClawdiaError {
  return new ClawdiaError('SSH_FAILED', message, hint, { reason });
}

/**
 * True if the host answered but is not the expected one. A quick retry would only give an impostor more
 * attempts.
 */
export function isMismatch(error: unknown): boolean {
  return (
    hasCode(error, 'SSH_FAILED') &&
    /^(other-keys|other-user|changed-key|revoked-key)$/.test(String(error.details.reason))
  );
}

export function configArguments(env: Environment): string[] {
  return env.CLAWDIA_SSH_CONFIG ? ['-F', env.CLAWDIA_SSH_CONFIG] : [];
}

export async function resolveSsh(target: string, env: Environment): Promise<SshRoute> {
  if (!sshHostField.safeParse(target).success) {
    throw sshError('config', `"${label(target)}" is not an SSH host.`, 'Give a host, an alias or user@host.');
  }
  const configFile = configArguments(env);
  const { code, stdout, stderr } = await runProgram('ssh', [...configFile, '-G', '--', target], env);
  if (code === 'missing')
    throw sshError('config', 'The ssh program is not installed.', 'Install OpenSSH’s client.');
  if (code !== 0)
    throw sshError(
      'config',
      `ssh cannot read its configuration: ${label(stderr, 200)}`,
      'Correct ~/.ssh/config.',
    );

  const lines = stdout.split('\n');
  const all = (key: string) =>
    lines.filter((line) => line.startsWith(`${key} `)).map((line) => line.slice(key.length + 1));
  const one = (key: string) => all(key).find((value) => value !== 'none');
  const host = one('hostname') ?? target;
  const port = Number(one('port'));
  const user = one('user') ?? '';
  const tokens: Record<string, string> = {
    '%': '%',
    h: host,
    p: String(port),
    r: user,
    n: target.replace(/.*@/, ''),
    d: expandHome('~'),
    u: env.USER ?? '',
  };
  const expand = (text: string) => expandHome(text).replace(/%(.)/g, (whole, key) => tokens[key] ?? whole);

  const jumps = one('proxyjump')?.split(',');
  const command = one('proxycommand');
  let proxy: SshRoute['proxy'];
  if (jumps) proxy = ['ssh', ...configFile, ...jumpArguments(jumps, host, port)];
  else if (command) proxy = ['sh', '-c', `exec ${expand(command)}`];

  return {
    host,
    port,
    user,
    proxy,
    identityFiles: all('identityfile').map(expand),
    identitiesOnly: one('identitiesonly') === 'yes',
    hashesKnownHosts: one('hashknownhosts') === 'yes',
    hasKnownHostsCommand: one('knownhostscommand') !== undefined,
    agent: agentSocket(all('identityagent')[0], env, expand),
    knownAs: one('hostkeyalias') ?? (port === 22 ? host : `[${host}]:${port}`),
    knownHostsFiles: ['userknownhostsfile', 'globalknownhostsfile']
      .flatMap((key) => one(key)?.split(/ (?=[/~])/) ?? [])
      .map(expand),
  };
}

function jumpArguments(jumps: string[], host: string, port: number): string[] {
  const options = ['BatchMode=yes', 'StrictHostKeyChecking=yes', 'ForwardAgent=no'].flatMap((option) => [
    '-o',
    option,
  ]);
  const earlier = jumps.length > 1 ? ['-J', jumps.slice(0, -1).join(',')] : [];
  // `ssh -G` brackets a numeric address, and an ssh:// destination takes brackets only around IPv6.
  const last = jumps.at(-1)?.replace(/\[([\d.]+)\]/, '$1');
  return [...options, ...earlier, '-W', `[${host}]:${port}`, '--', `ssh://${last}`];
}

function agentSocket(setting: string | undefined, env: Environment, expand: (text: string) => string) {
  if (setting === undefined || setting === 'SSH_AUTH_SOCK') return env.SSH_AUTH_SOCK || undefined;
  if (setting === 'none') return undefined;
  return setting.startsWith('$') ? env[setting.slice(1)] : expand(setting);
}

export interface HostKeys {
  trusted: { type: string; key: string }[];
  revoked: string[];
  /** True if a `@cert-authority` line matches the host. Only OpenSSH can check host certificates. */
  hasAuthority: boolean;
}

/** The keys that `known_hosts` lists for a host. `ssh-keygen` does the matching, hashed entries included. */
export async function knownHostKeys(
  { knownAs, knownHostsFiles }: SshRoute,
  env: Environment,
): Promise<HostKeys> {
  const keys: HostKeys = { trusted: [], revoked: [], hasAuthority: false };
  for (const file of knownHostsFiles) {
    const unreadable = () =>
      sshError('known-hosts', `${file} cannot be read.`, 'Make it a file that this user can read.');
    try {
      readFileSync(file);
    } catch (error) {
      if (systemCode(error) === 'ENOENT') continue;
      throw unreadable();
    }
    const { code, stdout } = await runProgram('ssh-keygen', ['-F', knownAs, '-f', file], env);
    if (code !== 0 && code !== 1) throw unreadable();
    for (const line of stdout.split('\n')) {
      const [, marker, type, key] = /^(?:(@\S+)\s+)?[^#\s]\S*\s+(\S+)\s+(\S+)/.exec(line) ?? [];
      if (key && marker === '@revoked') keys.revoked.push(key);
      if (marker === '@cert-authority') keys.hasAuthority = true;
      if (key && type && !marker) keys.trusted.push({ type, key });
    }
  }
  return keys;
}
