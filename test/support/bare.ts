// A machine that has never seen Clawdia: Node 18, curl, dash and the core utilities, in a network of its own.
import { existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { isAlive, scratch, until } from './basics';
import { machine, Running, sh } from './processes';
import { otherHost } from './servers';

const UTILITIES =
  'curl cat dirname env head id mkdir mkfifo mktemp printenv readlink rm sleep true uname'.split(' ');

export async function bareMachine(subnet, { node = process.env.CLAWDIA_TEST_NODE18, env: extra = {} } = {}) {
  const network = await otherHost(subnet);
  const [home, bin] = [join(scratch(), 'home'), scratch()];
  mkdirSync(home);
  for (const name of UTILITIES) symlinkSync(sh(`which ${name}`).trim(), join(bin, name));
  symlinkSync(sh('which dash').trim(), join(bin, 'sh'));
  if (node) symlinkSync(node, join(bin, 'node'));
  const env = { PATH: bin, HOME: home, ...extra };
  const stateDir = join(home, '.clawdia');
  const prefix = [sh('which nsenter').trim(), ...network.prefix.slice(1)];

  const agentPids = () =>
    (existsSync(stateDir) ? readdirSync(stateDir) : [])
      .filter((name) => name.endsWith('.pid'))
      .map((name) => Number(readFileSync(join(stateDir, name), 'utf8')))
      .filter(isAlive);
  onTestFinished(async () => {
    for (const pid of agentPids()) process.kill(pid);
    await until(() => agentPids().length === 0, 'the agent to stop');
  });

  return {
    ...network,
    home,
    bin,
    env,
    stateDir,
    agentPids,
    paste: (line) => new Running([...prefix, join(bin, 'sh'), '-c', line], { cwd: home, env }).exited,
    /** The command that has been installed there. */
    clawdia: machine({
      prefix,
      cli: [join(home, '.local/bin/clawdia')],
      env: { ...env, CLAWDIA_STATE_DIR: undefined },
    }),
  };
}
