import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { filesHolding, lacks, ROOT } from '../support/basics';
import { machine, sh } from '../support/processes';
import { household } from './household';

test('values go in and come out byte for byte, reach a child unexpanded, and are found nowhere else', async () => {
  const { owner, pi, gateway, recoveryKey, path } = await household({ real: true });
  const [text, binary] = [
    `\ufeff $HOME \`id\` "q" \\n a-known-secret größe 🦀\r\n\n`,
    Buffer.concat([Buffer.from([0, 255]), randomBytes(70_000)]),
  ];
  await owner.ok('vault set TEXT', text);
  await owner.ok('vault set BINARY', binary);
  await owner.ok('vault set EMPTY', '');
  expect((await pi.run('vault get BINARY')).bytes.equals(binary)).toBe(true);
  expect(await pi.ok('vault get TEXT')).toEqual(text);
  expect(await pi.ok('vault get EMPTY')).toBe('');
  expect(await pi.ok('run --only TEXT -- printenv TEXT')).toBe(`${text}\n`);
  expect((await pi.run('run -- true')).stderr).toContain('BINARY cannot be an environment variable');
  expect(await pi.refusal('vault set TEXT', 'x')).toBe('VAULT_NOT_OWNER');
  expect(
    (await owner.json('vault log')).entries.filter(({ name }) => name === 'TEXT')[0].count,
  ).toBeGreaterThanOrEqual(2);

  for (const { home } of [owner, pi])
    expect(filesHolding(join(home, 'state'), 'a-known-secret', recoveryKey)).toEqual([]);
  expect(path.traffic.join('') + gateway.stdout + gateway.stderr).not.toContain('a-known-secret');
  const { stderr } = await owner.run('devices revoke pi --yes');
  expect(stderr).toMatch(/TEXT +default +pi \(fetched it\)/);
  expect(await pi.refusal('run -- true')).toBe('DEVICE_REVOKED');
  expect((await owner.ok('vault recipients')).split('\n')[0]).toMatch(/^kind +pubkey +device_id +revoked_at/);
});

test('run passes exit codes, signals, options and input through, and hazardous names only when asked by name', async () => {
  const { owner, pi } = await household();
  await owner.ok('vault import -', 'A=1\nB=2\n');
  expect(
    await pi.run(
      ['run', '--only', 'A', '--', 'sh', '-c', 'cat; echo "$A$B $1"; exit 7', 'sh', '--json'],
      'in ',
    ),
  ).toMatchObject({ code: 7, stdout: 'in 1 --json\n' });
  expect((await pi.run(['run', '--', 'sh', '-c', 'kill -TERM $$'])).signal).toBe('SIGTERM');
  const trapping = pi.start([
    'run',
    '--',
    'sh',
    '-c',
    'trap "exit 42" INT; echo ready; while :; do sleep 0.05; done',
  ]);
  await trapping.says(/ready/);
  trapping.child.kill('SIGINT');
  expect((await trapping.exited).code).toBe(42);
  expect((await pi.run('run -- no-such-program')).code).toBe(127);
  expect(await pi.refusal('run --only NONE -- true')).toBe('NOT_FOUND');
});

describe.skipIf(lacks('age'))('without Clawdia', () => {
  test('stock age and the recovery key open an export, and the stored files by the steps in docs/vault-format.md', async () => {
    const { owner, gateway } = await household();
    await owner.ok('vault set API_KEY', 'old');
    await owner.ok('vault set API_KEY', 'the value');
    await owner.ok('devices revoke pi --yes');
    await owner.ok('vault export out');
    await gateway.stop();
    const options = { cwd: owner.home, env: owner.env };
    expect(sh('age -d -i recovery-key.txt out/default/API_KEY.age', options)).toBe('the value');
    const [, steps] = /## Open it without Clawdia[\s\S]*?```sh\n([\s\S]*?)```/.exec(
      readFileSync(join(ROOT, 'docs/vault-format.md'), 'utf8'),
    );
    expect(sh(steps, options)).toBe('the value');
  });
});

test('a lost laptop: restore a backup on a new one, recover, and the devices carry on', async () => {
  const [lost, fresh, pi] = [machine(), machine(), machine()];
  const gateway = await lost.gateway('--port 0 --lan');
  const lanPort = new URL((await gateway.event('network')).url).port;
  const { recoveryKey } = await lost.json('vault init');
  await lost.ok('vault set A', 'one');
  await pi.join(`https://127.0.0.1:${lanPort}`, lost);
  const { path } = await lost.json('backup state.age');
  const { deviceId: lostId } = await lost.json('identity');
  expect(readFileSync(path, 'latin1').slice(0, 21)).toBe('age-encryption.org/v1');
  expect(await lost.refusal(`restore ${path} --yes`, recoveryKey)).toBe('GATEWAY_RUNNING');
  await gateway.stop();

  await fresh.ok(`restore ${path}`, recoveryKey);
  await fresh.gateway(`--port 0 --lan-port ${lanPort}`);
  expect(await pi.ok('vault get A')).toBe('one');
  expect(await fresh.refusal('vault set A', 'two')).toBe('VAULT_NOT_OWNER');
  await fresh.ok('recover', `# my key\r\n${recoveryKey.toLowerCase()}\r\n`);
  await fresh.ok(`devices revoke ${lostId} --yes`);
  await fresh.ok('vault set A', 'two');
  await pi.agent('--allow shell');
  expect(await pi.ok('vault get A')).toBe('two');
  expect(await fresh.ok('sessions start --harness shell true')).toBe('');
});
