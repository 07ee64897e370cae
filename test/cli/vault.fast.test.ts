import { expect, test } from 'vitest';
import { secrets, testGateway } from '../support/gateway';
import { runInProcess } from '../support/in-process';
import { household } from './household';

test('a bad .env file stores nothing, and a removed or changed secret comes back', async () => {
  const { owner } = await household();
  expect(await owner.run('vault import -', 'GOOD=1\nBAD="hunter2\n')).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/^clawdia: Line 2 (?![\s\S]*hunter2)/),
  });
  expect((await owner.json('vault list')).secrets).toEqual([]);
  expect((await owner.run('vault import -', 'A=one#two\n')).stderr).toContain('line 1: A is cut short');
  await owner.ok('vault set A', 'newer');
  await owner.ok('vault restore A');
  await owner.ok('vault rm A');
  await owner.ok('vault restore A');
  expect(await owner.ok('vault get A')).toBe('one');
  expect((await owner.json('vault history A')).versions).toHaveLength(4);
  expect((await owner.json('vault verify')).versions).toBe(4);
});

test.each(['history P', 'restore P', 'mark P --changed', 'rm P'])(
  '`vault %s` names the collection that has the secret',
  async (command) => {
    const g = await testGateway();
    await (await g.setUpVault()).set('prod', secrets({ P: 'two' }));
    const { error } = await runInProcess(g.profile, ['vault', ...command.split(' ')]);
    expect(error.hint).toBe('Add --collection prod.');
  },
);

test('an empty value is not taken for the number 0 in a setting', async () => {
  const { error } = await runInProcess((await testGateway()).profile, ['settings', 'keepLogsDays', '']);
  expect(error.message).toContain('keepLogsDays');
});
