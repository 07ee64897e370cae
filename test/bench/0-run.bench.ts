import { spawnSync } from 'node:child_process';
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { scratch } from '../support/basics';
import { newAgeKey, newProfile, operatorOf, revokeFrom, secrets } from '../support/gateway';
import { CLI, machine } from '../support/processes';
import { http } from '../support/wire';
import { median, memoryMiB, report } from './measure';

const {
  CLAWDIA_TEST_NODE: usualNode,
  CLAWDIA_TEST_NODE24: node24,
  CLAWDIA_TEST_DOTENVX: dotenvx,
} = process.env;
const [WARM_UP, RUNS] = [10, 31];

const envFile = (count) =>
  Array.from({ length: count }, (_, index) => `SECRET_${index}=${'x'.repeat(40)}\n`).join('');

/** A gateway with this many secrets, and a node that reaches it over TLS. */
async function paired(count, age = async () => {}) {
  const [laptop, pi] = [machine(), machine()];
  const { url } = await laptop.gateway('--port 0 --lan --lan-port 0');
  await laptop.ok('vault init');
  await laptop.ok('vault import -', envFile(count));
  await age(await operatorOf(newProfile(laptop.env)), url);
  await pi.ok(['join', (await laptop.json('invite')).link]);
  return pi;
}

async function writesAndRevocations(owner, url) {
  const vault = await owner.vault();
  for (let write = 1; write <= 5000; write++) {
    await vault.set('default', secrets({ [`SECRET_${write % 50}`]: String(write).padStart(40, 'x') }));
    if (write % 50 > 0) continue;
    const { token } = await owner.call('invites.create', { collections: ['default'] });
    const json = { token, devicePubkey: (await newAgeKey()).ageRecipient };
    await revokeFrom(owner, (await http(`${url}/api/auth/pair-complete`, { json })).body.deviceId);
  }
}

/** Each command runs once in turn, so that whatever else the machine does falls on all alike. */
function inBatches(commands) {
  const times = Object.fromEntries(Object.keys(commands).map((name) => [name, []]));
  for (let run = 0; run < WARM_UP + RUNS; run++) {
    for (const [name, [[program, ...args], options]] of Object.entries(commands)) {
      const start = performance.now();
      const { status, stderr } = spawnSync(program, args, options);
      times[name].push(performance.now() - start);
      expect(status, String(stderr)).toBe(0);
    }
  }
  return Object.fromEntries(Object.entries(times).map(([name, all]) => [name, median(all.slice(WARM_UP))]));
}

test('run, as a whole process', async () => {
  const nodes = {
    fresh: await paired(50),
    aged: await paired(50, writesAndRevocations),
    thousand: await paired(1000),
    large: await paired(10_000),
  };
  const cwd = scratch();
  mkdirSync(join(cwd, 'bin'));
  const clawdia = join(cwd, 'bin', 'clawdia');
  symlinkSync(CLI, clawdia);
  writeFileSync(join(cwd, '.env'), envFile(50));
  const on = (node, host) => ({ cwd, env: { ...host.env, PATH: `${dirname(node)}:/usr/bin:/bin` } });
  expect(spawnSync(dotenvx, ['encrypt'], on(usualNode, nodes.fresh)).status).toBe(0);

  for (const agents of ['no agent', 'an agent running']) {
    if (agents !== 'no agent') for (const host of Object.values(nodes)) await host.agent();
    for (const node of [usualNode, node24]) {
      const run = (host, ...flags) => [[clawdia, 'run', ...flags, '--', 'true'], on(node, host)];
      const ms = inBatches({
        bare: [[node, '-e', '0'], on(node, nodes.fresh)],
        dotenvx: [[dotenvx, 'run', '-q', '--', 'true'], on(node, nodes.fresh)],
        fresh: run(nodes.fresh),
        aged: run(nodes.aged),
        thousand: run(nodes.thousand),
        one: run(nodes.large, '--only', 'SECRET_7'),
      });
      const where = `Node ${spawnSync(node, ['-v']).stdout.toString().trim()}, ${agents}`;
      const atMost = (work, ours, beside, times) =>
        report(
          `${work}; ${where} (ms)`,
          { ours, beside, ratio: ours / beside },
          `within ${times} times`,
          ours <= times * beside,
        );
      atMost('run, 50 secrets, beside bare Node', ms.fresh, ms.bare, 3);
      report(
        `The same beside dotenvx; ${where} (ms)`,
        { ours: ms.fresh, dotenvx: ms.dotenvx, ratio: ms.dotenvx / ms.fresh },
        '5 times',
        ms.dotenvx >= 5 * ms.fresh,
      );
      atMost('After 5,000 writes and 100 revocations', ms.aged, ms.fresh, 1.15);
      atMost('1,000 secrets', ms.thousand, ms.fresh, 2.5);
      atMost('--only one among 10,000', ms.one, ms.fresh, 1.3);
    }
  }

  const held = async (prefix) => {
    const running = nodes.fresh.shell(`exec ${prefix} sh -c 'echo ready; read x'`);
    await running.says(/ready/);
    return memoryMiB(running.pid);
  };
  report(
    'Memory of the command and all beside it (MiB)',
    { run: await held('clawdia run --'), env: await held('env') },
    'the same',
  );
});
