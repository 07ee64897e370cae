import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { filesHolding, filesIn } from '../support/basics';
import { homeVault, store } from '../support/households';

test('compiled code is kept in the state directory, holds no secret, and is replaced when damaged', async () => {
  const { laptop } = await homeVault();
  await store(laptop, { A: 'a-known-secret' });
  const run = () => laptop.shell('clawdia run -- printenv A', { env: { NODE_COMPILE_CACHE: '' } }).exited;
  await run();
  const [path] = filesIn(join(laptop.stateDir, 'cache'));
  expect(filesHolding(laptop.stateDir, 'a-known-secret')).toEqual([]);
  const damaged = readFileSync(path).fill(0x7f, 20_000, 400_000);
  writeFileSync(path, damaged);
  expect(await run()).toMatchObject({ code: 0, stdout: 'a-known-secret\n' });
  expect(readFileSync(path).equals(damaged)).toBe(false);
});
