import { createHash } from 'node:crypto';
import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { request } from 'node:http';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { isAlive, lacks, scratch, until } from '../support/basics';
import { SHARED } from '../support/gateway';
import { machine } from '../support/processes';
import { http } from '../support/wire';

async function fleet() {
  const owner = machine({ env: { CLAWDIA_GATEWAY_TOKEN: SHARED } });
  const gateway = await owner.gateway();
  const add = async (name, args = '--allow shell', { prepare, ...options } = {}) => {
    const device = machine({ ...options, env: { WHO: name } });
    await device.ok(`join ${(await owner.json('invite')).link} --name ${name}`);
    await prepare?.(device);
    return Object.assign(device, { running: await device.agent(args) });
  };
  const shell = (prompt, ...more) => ['sessions', 'start', '--harness', 'shell', ...more, prompt];
  return { owner, gateway, add, shell };
}

const residentMiB = (pid) =>
  Number(/VmRSS:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1]) / 1024;

/**
 * Waits until the harness, whose id is in `writer`, has finished or is held back: it has written something, writes no
 * more, and every process that carries its output is asleep. One that is only short of CPU time is not asleep.
 */
function atRest({ home }, ...carriers) {
  const seen = [];
  const look = () => {
    const writer = readFileSync(join(home, 'writer'), 'utf8').trim();
    const asleep = [writer, ...carriers.map(({ pid }) => pid)].every((pid) =>
      /^State:\s+S/m.test(readFileSync(`/proc/${pid}/status`, 'utf8')),
    );
    return asleep && Number(/wchar: (\d+)/.exec(readFileSync(`/proc/${writer}/io`, 'utf8'))[1]);
  };
  return until(
    () => {
      try {
        seen.unshift(look());
      } catch {
        // It has not started yet, or has ended.
        return existsSync(join(home, 'done'));
      }
      return seen[9] > 65_536 && seen.slice(0, 10).every((written) => written === seen[9]);
    },
    'the harness to finish or be held back',
    120_000,
  );
}

/** Leaves a child and a grandchild that ignore SIGTERM, and prints all three process ids. */
const FAMILY = `trap '' TERM; sleep 600 & a=$!; sh -c 'sleep 600 & echo pids $0 $1 $!; wait' $$ $a`;

describe.skipIf(lacks('namespaces'))('sessions on real agents', () => {
  test('three agents are chosen by tag and by free memory, and a misfit says why for each', async () => {
    const { owner, add, shell } = await fleet();
    const withFree = (gigabytes) => {
      const meminfo = join(scratch(), 'meminfo');
      writeFileSync(
        meminfo,
        `MemTotal: ${64 << 20} kB\nMemFree: 1 kB\nMemAvailable: ${gigabytes << 20} kB\n`,
      );
      return {
        prefix: ['unshare', '--mount', 'sh', '-ec', `mount --bind ${meminfo} /proc/meminfo; exec "$@"`, 'sh'],
      };
    };
    await Promise.all([
      add('small', '--allow shell --tag camera,lab', withFree(1)),
      add('middle', '--allow shell --tag lab', withFree(8)),
      add('large', '--allow shell', withFree(60)),
    ]);
    const where = async (...more) => (await owner.ok(shell('echo $WHO', ...more))).trim();
    expect(await where()).toBe('large');
    expect(await where('--requires', 'lab')).toBe('middle');
    expect(await where('--requires', 'lab', '--requires', 'camera')).toBe('small');
    expect(await where('--device', 'small')).toBe('small');
    expect(await where('--requires', 'ram:64g')).toBe('large');
    const { code, stderr } = await owner.run(shell('true', '--requires', 'camera,has-gpu'));
    expect(code).toBe(1);
    expect(stderr).toContain('small: it lacks has-gpu');
    expect(stderr).toContain('large: it lacks camera, has-gpu');
    expect(await owner.run(shell('echo out; echo err >&2; exit 9'))).toMatchObject({
      code: 9,
      stdout: 'out\n',
      stderr: 'err\n',
    });
  });

  test('a harness of one’s own gets the prompt and only its own secrets, masked across chunks', async () => {
    const { owner, add } = await fleet();
    await owner.ok('vault init');
    await owner.ok('vault import -', 'GH_TOKEN=ghp_0123456789\nOTHER=not-for-you\n');
    const prepare = async (device) => {
      for (const [id, detect] of [
        ['mine', 'true'],
        ['absent', 'false'],
      ]) {
        writeFileSync(join(device.folder('harnesses', id), 'detect.sh'), detect);
        writeFileSync(
          join(device.folder('harnesses', id), 'run.sh'),
          `cat; printf ' %.7s' "$GH_TOKEN"; sleep 0.2; echo "\${GH_TOKEN#???????} \${#GH_TOKEN} [$OTHER]"`,
        );
      }
      await device.ok('settings harnessSecrets.mine GH_TOKEN');
    };
    await add('pi', '--allow mine,absent', { prepare });
    expect(await owner.ok('sessions start --harness mine --requires has-github -', '$(prompt)')).toBe(
      '$(prompt) *** 14 []\n',
    );
    expect((await owner.run('sessions start --harness absent x')).stderr).toContain(
      'pi: absent is not installed',
    );
    expect((await owner.run('sessions start --harness shell x')).stderr).toContain(
      'pi: its user has not allowed shell',
    );
  });

  test('cancel, time-out, Ctrl-C, a killed agent and revocation each leave no process', async () => {
    const { owner, add, shell } = await fleet();
    const pi = await add('pi');
    const newest = async () => (await owner.json('sessions list')).sessions[0];
    const endings = [
      ['cancelled', [], async () => owner.ok(`sessions cancel ${(await newest()).sessionId.slice(0, 8)}`)],
      ['timed-out', ['--timeout', '2'], () => {}],
      ['cancelled', [], (session) => session.child.kill('SIGINT')],
      [
        'interrupted',
        [],
        async () => {
          await pi.running.stop('SIGKILL');
          pi.running = await pi.agent('--allow shell');
        },
      ],
      ['revoked', [], () => owner.ok('devices revoke pi --yes')],
    ];
    for (const [state, more, end] of endings) {
      const session = owner.start(shell(FAMILY, ...more));
      const pids = (await session.says(/pids (\d+) (\d+) (\d+)/)).slice(1).map(Number);
      expect(pids.map(isAlive)).toEqual([true, true, true]);
      await end(session);
      expect((await session.exited).code).toBe(1);
      expect((await newest()).state).toEqual(state);
      await expect.poll(() => pids.filter(isAlive)).toEqual([]);
    }
  });

  test('a killed gateway keeps the session and its tail, as interrupted, and does not run it again', async () => {
    const { owner, gateway, add, shell } = await fleet();
    const pi = await add('pi');
    const { sessionId } = await owner.json(shell('echo once >> runs; echo so far; sleep 600', '--detach'));
    await until(
      () => readFileSync(join(owner.stateDir, 'gateway.db-wal')).includes('so far\\n'),
      'the tail to be saved',
    );
    await gateway.stop('SIGKILL');
    await owner.gateway(`--port ${new URL(gateway.url).port}`);
    await pi.running.says(/"reconnecting"[\s\S]*"connected"/);
    expect(await owner.json(`sessions show ${sessionId}`)).toMatchObject({
      state: 'interrupted',
      tail: 'so far\n',
    });
    expect(readFileSync(join(pi.home, 'runs'), 'utf8')).toBe('once\n');
  });

  test('200 MB of multi-byte text reaches a slow reader intact, which slows the harness and not the gateway', async () => {
    const { owner, gateway, add, shell } = await fleet();
    const pi = await add('pi');
    const line = 'größe 🦀 日本語 0123456789abcdefghijklmnopqrstu\n';
    const LINES = Math.ceil(200e6 / Buffer.byteLength(line));
    const prompt = (lines) =>
      `yes '${line.trim()}' | sh -c 'echo $$ > writer; exec head -n ${lines}'; touch done`;
    const hashOf = (lines) => createHash('sha256').update(line.repeat(lines)).digest('hex');
    const headers = { authorization: `Bearer ${SHARED}` };
    expect(
      (await http(`${gateway.url}/api/sessions`, { json: { harness: 'none', prompt: '' }, headers })).body
        .error.reasons,
    ).toHaveLength(2);

    const response = await new Promise((resolve) =>
      request(`${gateway.url}/api/sessions`, { method: 'POST', headers }, resolve).end(
        JSON.stringify({ harness: 'shell', prompt: prompt(LINES) }),
      ),
    );
    expect(response.headers['content-type']).toContain('text/event-stream');
    const start = residentMiB(gateway.pid);
    await atRest(pi, pi.running, gateway);
    expect(existsSync(join(pi.home, 'done'))).toBe(false);
    const [hash, resident] = [createHash('sha256'), []];
    let [rest, last, chunks] = ['', '', 0];
    for await (const text of response.setEncoding('utf8')) {
      const events = (rest + text).split('\n\n');
      rest = events.pop();
      for (const event of events)
        if (event.startsWith('event: session.stdout'))
          hash.update(JSON.parse(event.slice(event.indexOf('data: ') + 6)).data);
      last = events.at(-1) ?? last;
      if (++chunks % 50 === 0) resident.push(await sleep(20, residentMiB(gateway.pid)));
    }
    expect(hash.digest('hex')).toEqual(hashOf(LINES));
    expect(last).toMatch(/^event: session.exit\ndata: .*"code":0/);
    expect(Math.max(...resident) - start).toBeLessThan(80);

    for (const name of ['done', 'writer']) rmSync(join(pi.home, name));
    const slow = owner.start(shell(prompt(400_000)), { keepOutput: false });
    await atRest(pi, pi.running, gateway, slow);
    expect(existsSync(join(pi.home, 'done'))).toBe(false);
    expect(
      createHash('sha256')
        .update(Buffer.concat(await slow.child.stdout.toArray()))
        .digest('hex'),
    ).toBe(hashOf(400_000));
  });
});
