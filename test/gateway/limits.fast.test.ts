import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { LIMITS } from '../../main/protocol/limits';
import { ROOT } from '../support/basics';
import { testGateway } from '../support/gateway';
import { newKeys } from '../support/wire';

test('docs/limits.md gives every limit with its value', () => {
  const page = readFileSync(join(ROOT, 'docs/limits.md'), 'utf8');
  const units = { KiB: 2 ** 10, MiB: 2 ** 20, '': 1 };
  const rows = [...page.matchAll(/^\| `(\w+)` \| ([\d,]+) ?(KiB|MiB|) \|/gm)].map(([, name, value, unit]) => [
    name,
    Number(value.replaceAll(',', '')) * units[unit],
  ]);
  expect(Object.fromEntries(rows)).toEqual(LIMITS);
});

test('strangers cannot queue more than a few writes ahead of the owner’s', async () => {
  const g = await testGateway();
  let release;
  void g.hub.database.write(
    () =>
      new Promise((resolve) => {
        release = resolve;
      }),
  );
  const keys = newKeys();
  const knocks = Array.from({ length: LIMITS.strangerWrites + 1 }, (_, index) =>
    g.knock({ keys, commands: [`c${index}`] }),
  );
  expect((await Promise.race(knocks)).code).toBe('LIMIT_REACHED');
  release();
  await Promise.all(knocks);
  expect(await g.pending()).toHaveLength(1);
});
