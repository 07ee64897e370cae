// `npm run bench`: Clawdia, the real OpenClaw and a bare floor, in one go and on the same Node 24.
import { spawnSync } from 'node:child_process';
import { build, install, root, say, VITEST } from './setup.mjs';
import { benchPeers, isolated, peers, prepareTools } from './test-tools.mjs';

install();
const { env, missing } = prepareTools();
if (missing.namespaces) {
  say(`The benchmark keeps OpenClaw off the network, and for that it needs ${missing.namespaces}.`);
  process.exit(1);
}
build();
const tools = { ...peers(), ...benchPeers() };
const vitest = [
  tools.CLAWDIA_TEST_NODE24,
  ...VITEST,
  '--disableConsoleIntercept=true',
  ...process.argv.slice(2),
];
const [program, ...args] = isolated(vitest, missing);
process.exitCode =
  spawnSync(program, args, {
    cwd: root,
    stdio: 'inherit',
    env: { ...env, ...tools, CLAWDIA_TEST_SUITE: 'bench' },
  }).status ?? 1;
