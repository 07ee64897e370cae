import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { verifyVault } from '../../main/client/owner/verify';
import { scratch } from '../support/basics';
import { newAgeKey, newProfile, operatorOf } from '../support/gateway';
import { sh } from '../support/processes';
import { http } from '../support/wire';
import { many, medianOf, ourGateway, report, timed } from './measure';

const RECIPIENTS = 50;

async function ourFigures(count) {
  const gateway = await ourGateway();
  await gateway.host.ok('vault init');
  await gateway.host.ok(
    'vault import -',
    Array.from({ length: count }, (_, index) => `SECRET_${index}=${'x'.repeat(40)}\n`).join(''),
  );
  const admit = async (collections) => {
    const { token } = await gateway.call('invites.create', { collections });
    return (
      await http(`${gateway.url}/api/auth/pair-complete`, {
        json: { token, devicePubkey: (await newAgeKey()).ageRecipient },
      })
    ).body.deviceId;
  };
  await many(RECIPIENTS - 2, 1, () => admit(['default']));
  const vault = await (await operatorOf(newProfile(gateway.host.env))).vault();
  await verifyVault(vault);
  const granted = [];
  const grant = await medianOf(5, async () => {
    const device = await gateway.call('devices.find', { id: await admit([]) });
    granted.push(device.deviceId);
    await vault.reader.sync();
    return timed(() => vault.grant(device, ['default']));
  });
  const revoke = await medianOf(5, (run) =>
    timed(async () =>
      expect((await gateway.call('device.pair.remove', { deviceId: granted[run] })).rekeyDue).toBe(false),
    ),
  );
  expect((await verifyVault(vault)).versions).toBe(count);
  return { grant, revoke };
}

/** Without Clawdia, a change of recipients means decrypting every file and encrypting it again, to all of them. */
async function ageLoop() {
  const cwd = scratch();
  const keys = await many(RECIPIENTS, 1, newAgeKey);
  writeFileSync(join(cwd, 'key'), keys[0].ageIdentity);
  writeFileSync(join(cwd, 'recipients'), keys.map(({ ageRecipient }) => ageRecipient).join('\n'));
  for (const folder of ['old', 'new']) mkdirSync(join(cwd, folder));
  sh(`printf ${'x'.repeat(40)} | age -R recipients -o one; for n in $(seq 1000); do cp one old/$n; done`, {
    cwd,
  });
  return medianOf(3, () =>
    timed(() =>
      sh('for n in $(seq 1000); do age -d -i key old/$n | age -R recipients > new/$n; done', { cwd }),
    ),
  );
}

test('the vault beside a loop over age', async () => {
  const [few, full, loop] = [await ourFigures(10), await ourFigures(1000), await ageLoop()];
  report(
    'Revoke, 1,000 secrets and 50 recipients (ms)',
    { ours: full.revoke, age: loop, ratio: loop / full.revoke },
    '10 times',
    loop >= 10 * full.revoke,
  );
  report(
    'Grant, the same (ms)',
    { ours: full.grant, age: loop, ratio: loop / full.grant },
    '100 times',
    loop >= 100 * full.grant,
  );
  report(
    'Grant at 1,000 and at 10 secrets (ms)',
    { large: full.grant, few: few.grant, ratio: full.grant / few.grant },
    'flat',
  );
});
