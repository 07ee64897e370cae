// Rights do not grow by accident, and ordinary sequences end well.
import { describe, expect, test } from 'vitest';
import { lacks } from '../support/basics';
import { homeVault, joined, knocking } from '../support/households';
import { machine } from '../support/processes';

const pending = async (owner) => (await owner.json('devices list')).pending;

describe('asking for control', () => {
  test('no command asks for anything at a gateway that is only named', async () => {
    const { laptop, url } = await homeVault();
    const stranger = machine();
    for (const line of [
      'run -- true',
      'vault get A',
      'vault list',
      'devices list',
      'invite',
      'settings network',
    ]) {
      const { stderr } = await stranger.run(`--gateway ${url} ${line}`);
      expect(stderr, line).toContain(`clawdia join ${url}`);
      expect(await pending(laptop), line).toEqual([]);
    }
  });

  test('at a gateway that was added, managing asks for control and says so, and reading does not ask', async () => {
    const { laptop, url } = await homeVault();
    const second = machine();
    await second.ok(`connections add ${url}`);
    expect(await second.refusal('run -- true')).toBe('DEVICE_NOT_PAIRED');
    expect(await pending(laptop)).toEqual([]);
    expect((await second.run('devices list')).stderr).toContain('It has asked for full control');
  });

  test.skipIf(lacks('shells'))('on a terminal `devices approve` asks before it gives control', async () => {
    const { laptop, url } = await homeVault();
    const { requestId } = await knocking(url, ['--operator']);
    const session = laptop.terminal(`devices approve ${requestId}`);
    await session.says(/Full control[\s\S]*give it control of the gateway\? \[y\/N\]/);
    session.type('');
    await session.exited;
    expect(await pending(laptop)).toHaveLength(1);
  });
});

test('a revoked operator that joins again as a node reads its secrets, and is told that it is a node', async () => {
  const { laptop, url } = await homeVault();
  const second = await joined(url, laptop, 'second', { as: ['--operator'] });
  await laptop.ok('devices revoke second --yes');
  await second.join(url, laptop);
  expect((await second.run('devices list')).stderr).toContain('joined that gateway as a node');
  expect(await second.ok('run -- printenv A')).toBe('one\n');
});

test('joining makes that gateway the current one, unless this machine’s own is in use', async () => {
  const [{ laptop, url }, other] = [await homeVault(), await homeVault()];
  const withApp = machine();
  await withApp.gateway();
  await withApp.join(url, laptop);
  expect(await withApp.ok('run -- printenv A')).toBe('one\n');
  await other.laptop.join(url, laptop);
  expect((await other.laptop.json('status')).name).toBe('This machine');
});

test.skipIf(lacks('shells'))(
  '`rm --purge` does not delete a value that was stored while it asked',
  async () => {
    const { laptop } = await homeVault();
    const session = laptop.terminal('vault rm A --purge');
    await session.says(/for good\?/);
    await laptop.ok('vault set A', 'newer');
    session.type('y');
    expect((await session.exited).stdout).toContain('Somebody else changed A');
    expect(await laptop.ok('vault get A')).toBe('newer');
  },
);
