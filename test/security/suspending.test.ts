import { describe, expect, test } from 'vitest';
import { homeVault, joined } from '../support/households';

describe('a suspension', () => {
  test('ends a machine’s work, takes its offline copy, leaves the vault alone, and can be undone', async () => {
    const { laptop, url } = await homeVault();
    await laptop.ok('vault offline 7d');
    const pi = await joined(url, laptop, 'pi');
    await pi.ok('run -- true');
    const agent = await pi.agent('--allow shell');
    const session = laptop.start([
      'sessions',
      'start',
      '--harness',
      'shell',
      '--keep-running',
      'echo up; sleep 600',
    ]);
    await session.says(/^up/m);
    await laptop.ok('devices suspend pi');

    expect((await session.exited).code).not.toBe(0);
    expect(await pi.refusal('run -- true')).toBe('DEVICE_SUSPENDED');
    expect(await pi.refusal('run --offline -- true')).toBe('VAULT_NO_COPY');
    expect((await laptop.json('vault exposed')).secrets).toEqual([]);
    expect(await laptop.ok('devices list')).toMatch(/pi .*suspended/);

    await agent.says(/is suspended/);
    await laptop.ok('devices unsuspend pi');
    expect(await pi.ok('run -- printenv A')).toBe('one\n');
    await expect.poll(() => laptop.ok('devices list')).toMatch(/pi .*node +connected/);
  });
});
