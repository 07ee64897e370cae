import { expect, test } from 'vitest';
import { lacks } from '../support/basics';
import { exposedNames, homeVault, joined } from '../support/households';

const variables = async (host, flags = '') =>
  JSON.parse(
    await host.ok([...`run${flags}`.split(' '), '--', process.execPath, '-p', 'JSON.stringify(process.env)']),
  );

test('names that only look dangerous are passed, and those that load code are warned of and left out', async () => {
  const { laptop } = await homeVault();
  const harmless = {
    ENV: 'production',
    LD_SDK_KEY: 'sdk-1',
    path: '/api',
    NPM_CONFIG_REGISTRY: 'https://r.example',
  };
  const file = Object.entries({ ...harmless, PYTHONPATH: 'src', NODE_OPTIONS: '--no-warnings' }).map((pair) =>
    pair.join('='),
  );
  const { warnings } = await laptop.json('vault import -', file.join('\n'));
  expect(warnings.map(({ line }) => line)).toEqual([5, 6]);
  const passed = await variables(laptop);
  expect(passed).toMatchObject(harmless);
  expect(passed.PYTHONPATH).toBeUndefined();
  expect(passed.NODE_OPTIONS).toBeUndefined();
  expect(await laptop.run('run -- true')).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('NODE_OPTIONS, PYTHONPATH'),
  });
  expect(await laptop.ok('run --only NODE_OPTIONS -- printenv NODE_OPTIONS')).toBe('--no-warnings\n');

  expect((await laptop.run('vault set ENV', '$(evil)')).stderr).toContain('decides which code');
  expect((await variables(laptop)).ENV).toBeUndefined();
});

test('a name in two collections is warned of where it arises, and the later collection wins', async () => {
  const { laptop, url } = await homeVault();
  const pi = await joined(url, laptop, 'pi');
  expect((await laptop.run('vault set A --collection prod', 'from prod')).stderr).toContain(
    'A is also in default',
  );
  for (const grant of ['vault grant pi --collection prod', 'invite --collection default,prod'])
    expect((await laptop.run(grant)).stderr).toContain('More than one of its collections has A');
  expect(await pi.run('run -- true')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('collectionOrder'),
  });
  expect((await variables(pi, ' --collection prod --collection default')).A).toBe('one');
  await pi.ok('settings collectionOrder default,prod');
  expect((await variables(pi)).A).toBe('from prod');
  expect(await pi.ok('vault get A')).toBe('from prod');
  expect(await variables(pi, ' --collection prod,default')).toMatchObject({ A: 'one', P: 'two' });
});

test.skipIf(lacks('shells')).each([
  ['ends in a newline', ['one\r\rthree\r'], 'one\n\nthree\n'],
  ['does not, and Return follows', ['one\r\rthree', '\r'], 'one\n\nthree'],
  ['is a PEM key', ['one\r\r-----END KEY-----', '\r'], 'one\n\n-----END KEY-----\n'],
])('every line of a paste that %s is stored', async (_, keys, stored) => {
  const { laptop } = await homeVault();
  const terminal = laptop.terminal('vault set A');
  await terminal.says(/not shown/);
  for (const text of keys) {
    terminal.child.stdin.write(text);
    await new Promise((resolve) => setTimeout(resolve, 400));
  }
  expect((await terminal.exited).stdout).toContain('3 lines');
  expect(await laptop.ok('vault get A')).toEqual(stored);
});

test('a stray newline and an emptied value are stored as given, with a warning', async () => {
  const { laptop } = await homeVault();
  const warning = async (name, value) => (await laptop.run(`vault set ${name}`, value)).stderr;
  expect(await warning('A', 'token\n')).toContain('newline');
  expect(await laptop.ok('vault get A')).toBe('token\n');
  expect(await warning('A', 'two\nlines\n')).toBe('');
  expect(await warning('EMPTY', '')).toBe('');
  expect(await warning('A', '')).toContain('is empty');
});

test('a dry run lists what is new, changed and the same, and stores nothing', async () => {
  const { laptop } = await homeVault();
  await laptop.ok('vault set B', 'old');
  const { head } = await laptop.json('vault verify');
  expect(await laptop.json('vault import - --dry-run', 'A=one\nB=new\nC=three')).toMatchObject({
    same: ['A'],
    changed: ['B'],
    new: ['C'],
  });
  expect((await laptop.json('vault verify')).head).toBe(head);
});

test('`mv` renames and moves without overwriting, and exposure goes with the value', async () => {
  const { laptop, url } = await homeVault();
  await joined(url, laptop, 'pi');
  await laptop.ok('devices revoke pi --yes');
  expect(await laptop.refusal('vault mv A')).toBe('USAGE');
  expect(await laptop.refusal('vault mv NONE B')).toBe('NOT_FOUND');
  expect(await laptop.refusal('vault mv A P --to-collection prod')).toBe('CONFLICT');
  await laptop.ok('vault mv A B');
  expect((await laptop.run('vault mv B --to-collection fresh')).stderr).not.toContain('also in');
  expect(await laptop.ok('vault get B --collection fresh')).toBe('one');
  expect(await laptop.refusal('vault get A')).toBe('NOT_FOUND');
  expect(await exposedNames(laptop)).toEqual(['B']);
  expect(await laptop.run(['run', '--', ''])).toMatchObject({
    code: 127,
    stderr: expect.stringContaining('command not found'),
  });
});
