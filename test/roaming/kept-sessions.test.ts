import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { Spool } from '../../main/agent/spool';
import { LIMITS } from '../../main/protocol/limits';
import { endOf } from '../../main/protocol/records/sessions';
import { isAlive, lacks, until } from '../support/basics';
import { forwarder } from '../support/gateway';
import { homeVault, joined } from '../support/households';
import { postgresServer } from '../support/servers';

/** The Pi's agent reaches the gateway by a path that can be cut. */
async function scene(env = {}) {
  let { laptop, gateway } = await homeVault({ env });
  await laptop.ok('vault set TOKEN', 'a-secret-value');
  const path = await forwarder(gateway.url);
  const pi = await joined(path.url, laptop, 'pi');
  await pi.ok('settings harnessSecrets.shell TOKEN');
  const agent = await pi.agent('--allow shell');
  const file = (name) => join(pi.home, name);
  return {
    laptop,
    pi,
    agent,
    file,
    /** Starts work that waits for `go`, and resolves once it is running. */
    async start(rest, flags = [], starter = laptop) {
      const prompt = `echo $$ > pid; echo begun; until [ -e go ]; do sleep 0.05; done; ${rest}`;
      const { sessionId } = await starter.json([
        'sessions',
        'start',
        '--harness',
        'shell',
        '--keep-running',
        '--detach',
        ...flags,
        prompt,
      ]);
      await expect.poll(() => laptop.ok(`sessions show ${sessionId}`)).toContain('begun');
      return { sessionId, pid: Number(readFileSync(file('pid'), 'utf8')) };
    },
    async cut() {
      path.target = 'http://127.0.0.1:1';
      path.cut();
      await expect.poll(async () => (await laptop.json('sessions list')).sessions[0].away).toBe(true);
    },
    mend() {
      path.target = gateway.url;
    },
    async restart() {
      await gateway.stop('SIGKILL');
      gateway = await laptop.gateway();
    },
    url: () => gateway.url,
  };
}

async function survives(env) {
  const s = await scene(env);
  const { sessionId } = await s.start(`echo "$TOKEN"; printf 'a\\000b' >&2; touch done; exit 3`);
  await s.cut();
  writeFileSync(s.file('go'), '');
  await until(() => existsSync(s.file('done')), 'the work');
  await s.restart();
  s.mend();
  const whole = { code: 3, stdout: 'begun\n***\n', stderr: 'a\0b' };
  expect(await s.laptop.run(`sessions attach ${sessionId.slice(0, 8)}`)).toMatchObject(whole);
  await s.restart();
  expect(await s.laptop.run(`sessions attach ${sessionId}`)).toMatchObject(whole);
}

test('work that ends while the link is down is picked up, masked, after a restart', () => survives());

test.skipIf(lacks('postgres'))('the same holds on PostgreSQL', async () => {
  await survives({ CLAWDIA_DATABASE_URL: await (await postgresServer(onTestFinished)).database() });
});

test('with no gateway a flood loses its start, says so, and does not hold the work up', async () => {
  const s = await scene();
  const { sessionId } = await s.start('seq 1 2000000; touch done');
  await s.cut();
  writeFileSync(s.file('go'), '');
  await until(() => existsSync(s.file('done')), 'the work');
  s.mend();
  const { code, stdout, stderr } = await s.laptop.run(`sessions attach ${sessionId}`);
  const numbers = stdout.trim().split('\n').slice(2).map(Number);
  expect(code).toBe(0);
  expect(numbers.at(-1)).toBe(2_000_000);
  expect(numbers.every((number, index) => number === numbers[0] + index)).toBe(true);
  expect(stderr).toContain('output was dropped');
  expect(stdout.length).toBeLessThanOrEqual(LIMITS.sessionSpoolBytes + 6);
});

test('the device holds it to its time-out by itself', async () => {
  const s = await scene();
  const { sessionId, pid } = await s.start('true', ['--timeout', '4']);
  await s.cut();
  await until(() => !isAlive(pid), 'the time-out');
  s.mend();
  expect((await s.laptop.run(`sessions attach ${sessionId}`)).stderr).toContain('timed-out');
});

test.each([
  ['cancelled', (id) => `sessions cancel ${id}`, 'cancelled'],
  ['its device revoked', () => 'devices revoke pi --yes', 'revoked'],
  ['its starter revoked', () => 'devices revoke guest --yes', 'revoked'],
])('work that is out of reach, and %s, ends at the next contact', async (_, command, state) => {
  const s = await scene();
  const guest = await joined(s.url(), s.laptop, 'guest', { as: ['--operator'] });
  const { sessionId, pid } = await s.start('true', [], guest);
  await s.cut();
  await s.restart();
  await s.laptop.ok(command(sessionId));
  expect((await s.laptop.json(`sessions show ${sessionId}`)).state).toEqual(state);
  expect(isAlive(pid)).toBe(true);
  s.mend();
  await until(() => !isAlive(pid), 'the work to end');
});

test('work that died with its agent is reported when the agent is back', async () => {
  const s = await scene();
  const { sessionId, pid } = await s.start('true');
  await s.agent.stop('SIGKILL');
  await until(() => !isAlive(pid), 'the work to end');
  await s.pi.agent();
  expect(await s.laptop.run(`sessions attach ${sessionId}`)).toMatchObject({
    code: 1,
    stdout: 'begun\n',
    stderr: expect.stringContaining('agent stopped'),
  });
});

test('a session that ends with its link can be attached to as well', async () => {
  const s = await scene();
  const prompt = 'echo größe; until [ -e go ]; do sleep 0.05; done; echo done; exit 2';
  const { sessionId } = await s.laptop.json(['sessions', 'start', '--harness', 'shell', '--detach', prompt]);
  const reader = s.laptop.start(`sessions attach ${sessionId}`);
  await reader.says(/größe/);
  writeFileSync(s.file('go'), '');
  expect(await reader.exited).toMatchObject({ code: 2, stdout: 'größe\ndone\n', stderr: '' });
});

test('however links come and go, a spool delivers each chunk once, in order, and then the exit', () => {
  const step = fc.oneof(
    fc.constantFrom('deliver', 'deliver', 'ack', 'cut', 'crash'),
    fc.integer({ min: 1, max: 200_000 }),
  );
  fc.assert(
    fc.property(fc.array(step, { maxLength: 40 }), (steps) => {
      const spool = new Spool(() => {});
      const written = [];
      let [wire, received, stored] = [[], [], 0];
      const reached = () => (received.length > 0 ? endOf(received.at(-1)) : 0);
      const link = () => {
        wire = [];
        spool.detach();
        stored = received.length;
        spool.attach((type, payload) => wire.push({ type, ...payload }), reached());
      };
      const actions = {
        deliver: () => received.push(...wire.splice(0, 1)),
        ack() {
          stored = received.length;
          spool.acknowledge(reached());
        },
        cut: link,
        crash() {
          received = received.slice(0, stored);
          link();
        },
      };
      link();
      for (const one of steps) {
        if (actions[one]) actions[one]();
        else spool.push('stdout', written[written.push(String(written.length % 10).repeat(one)) - 1]);
      }
      spool.finish({ code: 0 });
      while (wire[0].type !== 'session.exit') {
        actions.deliver();
        actions.ack();
      }
      expect(received.map(({ data }) => data)).toEqual(written);
    }),
  );
});
