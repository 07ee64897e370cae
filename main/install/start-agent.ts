// Starts the agent of a machine that has just been installed or upgraded.

import { spawn } from 'node:child_process';
import { closeSync, existsSync, openSync, readFileSync, writeFileSync } from 'node:fs';
import { homedir, userInfo } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Connection } from '../client/profile/connections';
import type { Profile } from '../client/profile/profile';
import { sha256Hex } from '../platform/keys/signing';
import { isRunning } from '../platform/process/process-table';
import { TIMES } from '../protocol/limits';
import { label } from '../protocol/text/text';
import { replaceFile } from '../storage/files/files';
import { isHeldByFirstRelease, lockHolders } from '../storage/files/lock';
import { ownCommand } from './own-command';
import { manage, unitFor } from './service';

type Outcome = { agent: 'service' | 'background' | 'already running' | 'not started'; notes: string[] };

async function hasServiceManager(): Promise<boolean> {
  const probe =
    process.platform === 'darwin'
      ? ['launchctl', 'print', `gui/${process.getuid?.()}`]
      : ['systemctl', '--user', 'show-environment'];
  return (await manage(probe)).code === 0;
}

const pidFileOf = ({ stateDir }: Profile, { endpoint }: Connection) =>
  join(stateDir, `agent-${endpoint}.pid`);

/**
 * The service unit for a gateway's agent. The default unit serves one gateway, and each further gateway gets
 * its own.
 */
function unitOf(profile: Profile, { endpoint }: Connection) {
  const args = ['--gateway', endpoint];
  const [usual, own] = [
    unitFor(profile, 'agent', args),
    unitFor(profile, 'agent', args, sha256Hex(endpoint).slice(0, 8)),
  ];
  if (existsSync(own.path)) return own;
  const earlier = existsSync(usual.path) ? readFileSync(usual.path, 'utf8') : endpoint;
  const followsCurrent =
    !earlier.includes('--gateway') && profile.connections.current().endpoint === endpoint;
  return earlier.includes(endpoint) || followsCurrent ? usual : own;
}

/**
 * Restarts the running agents that were started here for other gateways, because an upgrade will soon delete
 * the code that they run.
 */
export async function restartOtherAgents(profile: Profile, except: Connection): Promise<void> {
  for (const connection of profile.connections.remotes()) {
    const isOurs = existsSync(pidFileOf(profile, connection)) || existsSync(unitOf(profile, connection).path);
    if (
      connection.endpoint !== except.endpoint &&
      isOurs &&
      lockHolders(profile.agentLockPath(connection)).length > 0
    )
      await keepAgentRunning(profile, connection);
  }
}

export async function keepAgentRunning(profile: Profile, connection: Connection): Promise<Outcome> {
  const lock = profile.agentLockPath(connection);
  const pidFile = pidFileOf(profile, connection);
  const ours = existsSync(pidFile) ? Number(readFileSync(pidFile, 'utf8')) : undefined;
  if (ours && lockHolders(lock).includes(ours)) {
    process.kill(ours);
    for (const end = performance.now() + TIMES.ssh; isRunning(ours) && performance.now() < end; )
      await sleep(20);
  }
  const gateway = ['--gateway', connection.endpoint];
  const unit = unitOf(profile, connection);
  const managed = await hasServiceManager();
  const earlier = existsSync(unit.path) ? readFileSync(unit.path, 'utf8') : undefined;
  if (!(managed && earlier) && (lockHolders(lock).length > 0 || isHeldByFirstRelease(lock)))
    return {
      agent: 'already running',
      notes: ['An agent was running already. Restart it, so that it runs this version.'],
    };
  if (managed) return asService(unit, earlier);

  const [program = '', ...args] = ownCommand();
  const log = openSync(join(profile.stateDir, `agent-${connection.endpoint}.log`), 'w', 0o600);
  const child = spawn(program, [...args, 'agent', ...gateway], {
    detached: true,
    stdio: ['ignore', log, log],
    cwd: homedir(),
  });
  child.unref();
  closeSync(log);
  writeFileSync(pidFile, String(child.pid), { mode: 0o600 });
  return {
    agent: 'background',
    notes: [
      'There is no service manager for this user, so after a restart of the machine, start `clawdia agent` again.',
    ],
  };
}

/**
 * Starts or restarts the agent as a service. An existing unit file is left as it is, so it keeps its options.
 */
async function asService(unit: ReturnType<typeof unitFor>, earlier: string | undefined): Promise<Outcome> {
  const notes: string[] = [];
  if (earlier === undefined) await replaceFile(unit.path, unit.content);
  else for (const step of unit.stop) await manage(step);
  if (earlier?.includes(ownCommand().at(-1) ?? '') === false)
    notes.push(
      `${unit.path} runs another copy of Clawdia. \`clawdia service install\` changes it to this one.`,
    );
  for (const step of unit.start) {
    const { code, stderr } = await manage(step);
    if (code !== 0)
      return {
        agent: 'not started',
        notes: [...notes, `\`${step.join(' ')}\` failed: ${label(stderr, 200)}`],
      };
  }
  if (
    process.platform === 'linux' &&
    (await manage(['loginctl', '--no-ask-password', 'enable-linger'])).code !== 0
  )
    notes.push(
      `The agent stops when you log out, until you run \`sudo loginctl enable-linger ${userInfo().username}\`.`,
    );
  return { agent: 'service', notes };
}
