import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { DAY, HOUR } from '../../main/protocol/limits';
import { filesHolding, lacks, ROOT } from '../support/basics';
import { homeVault, joined } from '../support/households';
import { shiftedClock } from '../support/lan';
import { machine } from '../support/processes';
import { relay } from '../support/relay';

/** A Pi that reads `default` and `prod` through a relay, and has a copy of `default`. */
async function withCopy(duration = '7d') {
  const home = await homeVault();
  const [liar, clock] = [await relay(home.url), shiftedClock()];
  const pi = await joined(liar.url, home.laptop, 'pi', {
    host: machine(clock),
    approve: '--collection default,prod',
  });
  await home.laptop.ok('vault set A', 'a value to look for');
  await home.laptop.ok(`vault offline ${duration}`);
  await pi.ok('vault list');
  const folder = join(pi.stateDir, 'copies', (await pi.json('identity')).endpoint);
  const offline = (args = '--only A') => pi.refusal(`run --offline ${args} -- true`);
  return { ...home, pi, liar, clock, folder, offline };
}

test('it is off until an owner signs it, and the error from an unreachable gateway names it', async () => {
  const { laptop, gateway, url } = await homeVault();
  const pi = await joined(url, laptop, 'pi');
  await pi.ok('vault get A');
  expect(await pi.refusal('vault offline 7d')).toBe('VAULT_NOT_OWNER');
  expect(existsSync(join(pi.stateDir, 'copies'))).toBe(false);
  for (const typed of ['7', '0d', '366d', '1.5h', 'on'])
    expect(await laptop.refusal(`vault offline ${typed}`)).toBe('USAGE');
  expect(await laptop.refusal('vault offline 1d --collection nowhere')).toBe('NOT_FOUND');
  await gateway.stop();
  expect(await pi.run('run -- true')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('vault offline 7d'),
  });
});

test('it serves `run`, `get` and `list` from a gateway that has gone silent, holds no value, and is logged later', async () => {
  const { laptop, pi, gateway } = await withCopy();
  process.kill(gateway.pid, 'SIGSTOP');
  const served = [
    await pi.run('run --only A -- printenv A'),
    await pi.run('vault get A'),
    await pi.run('vault list'),
  ];
  process.kill(gateway.pid, 'SIGCONT');
  expect(served.map(({ stdout }) => stdout)).toEqual([
    'a value to look for\n',
    'a value to look for',
    expect.stringContaining('default'),
  ]);
  for (const { stderr } of served) expect(stderr).toMatch(/offline copy, which is \d+ seconds? old/);
  expect(filesHolding(pi.stateDir, 'a value to look for')).toEqual([]);

  for (let contacts = 0; contacts < 2; contacts++) await pi.ok('vault list');
  const own = (await laptop.json('vault log')).entries.filter(({ displayName }) => displayName === 'pi');
  expect(own).toMatchObject([
    { name: 'A', kind: 'offline', count: 2 },
    { name: 'A', kind: 'kept', count: 1 },
  ]);
});

test('a command is never started with only the part of its secrets that is kept', async () => {
  const { pi, offline } = await withCopy();
  expect(await offline('--collection default')).toBe('ok');
  expect(await offline('--only A,P')).toBe('VAULT_NO_COPY');
  expect(await pi.refusal('run --offline -- true')).toBe('VAULT_NO_COPY');
});

test('it is refused once too old, and setting the clock back does not revive it', async () => {
  const { pi, clock, offline } = await withCopy('2d');
  clock.pass(47 * HOUR);
  expect(await offline()).toBe('ok');
  clock.pass(-HOUR);
  expect(await offline()).toBe('VAULT_COPY_EXPIRED');
  clock.pass(3 * HOUR);
  expect(await offline()).toBe('VAULT_COPY_EXPIRED');
  clock.pass(-2 * HOUR);
  expect(await offline()).toBe('VAULT_COPY_EXPIRED');
  clock.pass(-9 * DAY);
  await pi.ok('vault get A');
  expect(await offline()).toBe('ok');
});

describe('the copy is deleted', () => {
  test.each([
    ['off', 'vault offline off'],
    ['the loss of the collection', 'vault revoke pi --collection default --yes'],
    ['a revocation', 'devices revoke pi --yes'],
    ['a voided token', 'gateway rotate-key --yes'],
  ])('at the first contact after %s', async (_, command) => {
    const { laptop, pi, folder, offline } = await withCopy();
    await laptop.ok(command);
    expect(await offline()).toBe('ok');
    await pi.run('vault get A');
    expect(await offline()).toBe('VAULT_NO_COPY');
    expect(existsSync(folder)).toBe(false);
  });

  test('by an agent as it is cut off, and what it kept counts as fetched', async () => {
    const { laptop, url } = await homeVault();
    const pi = await joined(url, laptop, 'pi');
    const agent = await pi.agent();
    await laptop.ok('vault offline 7d');
    await laptop.ok('vault set B', 'new');
    await expect.poll(async () => (await pi.run('run --offline -- printenv B')).stdout).toBe('new\n');
    const { exposed } = await laptop.json('devices revoke pi --yes');
    expect(exposed.map(({ exposedTo }) => exposedTo[0].fetched)).toEqual([true, true]);
    await agent.exited;
    expect(await pi.refusal('run --offline -- true')).toBe('VAULT_NO_COPY');
  });

  test('when the gateway has cut the reader off, before any re-key', async () => {
    const { pi, liar, offline } = await withCopy();
    liar.rewrite('vault.access', (access) => ({ ...access, collections: [] }));
    await pi.ok('vault list');
    expect(await offline()).toBe('VAULT_NO_COPY');
  });

  test('by `vault verify`, which learns of the loss too', async () => {
    const { laptop, pi, offline } = await withCopy();
    await laptop.ok('vault offline off');
    await pi.ok('vault verify');
    expect(await offline()).toBe('VAULT_NO_COPY');
  });

  test('when the owner who allowed it is revoked, and that is left to lapse', async () => {
    const { laptop, pi, url, offline } = await withCopy();
    const guest = await joined(url, laptop, 'guest', { as: ['--operator'] });
    await laptop.ok('vault grant guest --owner');
    await guest.ok('vault offline 365d');
    await laptop.ok('devices revoke guest --yes --let-lapse');
    await pi.ok('vault get A');
    expect(await offline()).toBe('VAULT_NO_COPY');
  });
});

test('a gateway can neither lengthen it nor turn it back on', async () => {
  const { laptop, pi, liar, offline } = await withCopy('1h');
  let signed;
  liar.rewrite('vault.documents', (reply) => {
    if (reply.documents[0]?.body.includes('"offline"')) signed = reply;
    return JSON.parse(JSON.stringify(reply).replace(String(HOUR), String(DAY)));
  });
  expect(await pi.run('vault get A')).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('bad signature'),
  });
  expect(await offline()).toBe('VAULT_NO_COPY');

  liar.edit = (_, reply) => reply;
  await laptop.ok('vault offline off');
  await pi.ok('vault get A');
  liar.rewrite('vault.documents', () => signed);
  await pi.ok('vault get A');
  expect(await offline()).toBe('VAULT_NO_COPY');
});

test('a copy that is edited, cut short or newer is refused by name, and the next contact mends the first two', async () => {
  const { pi, folder, offline } = await withCopy('1h');
  const path = join(folder, 'content.json');
  const whole = readFileSync(path, 'utf8');
  for (const [content, code] of [
    [whole.replace(String(HOUR), String(DAY)), 'VAULT_FORGED_DOCUMENT'],
    [whole.replace(/("files":\{"\w+":"\w{30})\w/, '$1+'), 'VAULT_FORGED_ENTRY'],
    [whole.slice(0, 500), 'STORE_DAMAGED'],
  ]) {
    writeFileSync(path, content);
    writeFileSync(`${path}.0000.tmp`, 'left by a crash');
    expect(await offline()).toBe(code);
    await pi.ok('vault get A');
    expect(await offline()).toBe('ok');
    expect(readdirSync(folder)).toEqual(['content.json', 'stamp.json']);
  }
  writeFileSync(path, whole.replace('"version":1', '"version":2'));
  await pi.ok('vault get A');
  expect(await offline()).toBe('STORE_TOO_NEW');
});

test('a reader that is killed while it refreshes leaves the old copy or the new one', async () => {
  const { laptop, pi, folder } = await withCopy();
  const NODE_OPTIONS = `--require "${join(ROOT, 'test/support/killed-while-writing.cjs')}"`;
  const left = new Set();
  let held = 'a value to look for';
  // Each round gets one step further, until a reader finishes.
  for (let step = 1, killed = true; killed; step++) {
    const value = `value ${step}`;
    await laptop.ok('vault set A', value);
    const env = { NODE_OPTIONS, KILL_BELOW: folder, KILL_AT_STEP: String(step) };
    killed = (await pi.run('vault list', '', { env })).signal === 'SIGKILL';
    const found = (await pi.ok('run --offline --only A -- printenv A')).trim();
    expect(killed ? [held, value] : [value]).toContain(found);
    if (killed) left.add(found === value ? 'new' : 'old');
    held = found;
  }
  expect(left).toEqual(new Set(['old', 'new']));
});

test.skipIf(lacks('namespaces'))(
  'a job whose state directory is read-only reads from the gateway and from the copy',
  async () => {
    const { laptop, pi, gateway } = await withCopy();
    const locked = machine({
      env: { CLAWDIA_STATE_DIR: pi.stateDir },
      prefix: [
        'unshare',
        '--mount',
        'sh',
        '-ec',
        `mount -o bind,ro ${pi.stateDir} ${pi.stateDir}; exec env -u HOME "$@"`,
        'sh',
      ],
    });
    await laptop.ok('vault set B', 'new');
    expect(await locked.run('vault get B')).toMatchObject({
      code: 0,
      stdout: 'new',
      stderr: expect.stringContaining('could not be saved'),
    });
    const { checks } = JSON.parse((await locked.run('doctor --json')).stdout);
    expect(checks).toContainEqual(expect.objectContaining({ check: 'writable', status: 'warn' }));
    await gateway.stop();
    expect(await locked.run('vault get A')).toMatchObject({
      code: 0,
      stderr: expect.stringContaining('will not reach the access log'),
    });
  },
);
