import { describe, expect, test } from 'vitest';
import { lacks } from '../support/basics';
import { homeVault, joined } from '../support/households';
import { living, withGuest } from './scenes';

describe('an operator that is revoked', () => {
  test.skipIf(lacks('shells'))('has what it added offered for revoking on a terminal', async () => {
    const { laptop } = await withGuest();
    const session = laptop.terminal('devices revoke guest');
    for (const question of [/Revoke guest .*\[y\/N\]/, /Revoke them too\?/]) {
      await session.says(question);
      session.type('y');
    }
    await session.exited;
    expect(await living(laptop)).toHaveLength(2);
  });
});

test('a backup of a stopped gateway voids no token, whatever JWT_SIGNING_KEY holds', async () => {
  const { laptop, gateway, url } = await homeVault();
  const pi = await joined(url, laptop, 'pi');
  await gateway.stop();
  expect((await laptop.run('backup state.age', '', { env: { JWT_SIGNING_KEY: 'k'.repeat(32) } })).code).toBe(
    0,
  );
  await laptop.gateway(`--port ${new URL(url).port}`);
  expect(await pi.ok('vault get A')).toBe('one');
});
