import { execFile, spawnSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { outcome } from '../support/basics';
import { machine } from '../support/processes';

for (const [name, start] of Object.entries({ execFile, spawnSync }))
  test.fails(`a fast test fails when it calls ${name}, though it catches the error`, async () => {
    expect(await outcome((async () => start('true'))())).toBeDefined();
  });

test('commands inside the test’s process share neither their environment nor their exit codes', async () => {
  const [laptop, other] = [machine(), machine()];
  await laptop.gateway();
  expect(await other.run('devices list')).toMatchObject({ code: 1, stdout: '' });
  expect(await laptop.run('devices list')).toMatchObject({ code: 0, stderr: '' });
  expect([process.exitCode, process.env.CLAWDIA_STATE_DIR === laptop.stateDir]).toEqual([undefined, false]);
});
