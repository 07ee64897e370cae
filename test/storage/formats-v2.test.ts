// test/fixtures/v2 is what version 0.2 stored. It is never edited, and every later version must open it whole.
import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { readCopy } from '../../main/client/vault/copy/read';
import { readBackup } from '../../main/gateway/state/backup';
import { restoreBackup } from '../../main/gateway/state/restore';
import { lacks, ROOT, scratch } from '../support/basics';
import { TestClock } from '../support/clock';
import { newProfile, operatorOf, read, testGateway } from '../support/gateway';
import { postgresServer } from '../support/servers';
import { softwareTpm } from '../support/tpm';

const FIXTURES = join(ROOT, 'test/fixtures/v2');
const facts = JSON.parse(readFileSync(join(FIXTURES, 'facts.json'), 'utf8'));

const whenMade = () => Object.assign(new TestClock(), { offset: facts.madeAtMs });

function folderOf(name) {
  const folder = scratch();
  cpSync(join(FIXTURES, name), folder, { recursive: true });
  return folder;
}

const copyOf = (name, env, clock) => newProfile({ CLAWDIA_STATE_DIR: folderOf(name), ...env }, clock);
const started = (profile, database) =>
  testGateway({ profile, database, clock: whenMade(), lanPort: facts.lanPort });

/** Checks each kind of thing that version 2 added, and that a device still reads with the token that it has. */
async function expectWhole(g) {
  const device = copyOf('device');
  expect(await read(await (await operatorOf(device)).vault(), 'A', 'default')).toBe('größe 🦀');
  expect(device.preferences().collectionOrder).toEqual(['work', 'default']);

  expect(await g.call('devices.find', { id: 'pi' })).toMatchObject({
    admittedBy: { displayName: 'laptop' },
    vault: { collections: ['default', 'work'], use: ['keys'], perHour: 500 },
  });
  expect((await g.call('devices.find', { id: 'lost' })).suspendedAtMs).toBeGreaterThan(0);
  expect(g.hub.vault.use.bindingOf('keys', 'API_KEY')).toMatchObject({ url: { variable: 'API_URL' } });
  expect((await g.call('broker.log')).entries).toMatchObject([{ name: 'API_KEY', status: 200 }]);
  expect((await g.call('sessions.output', { sessionId: facts.sessionId })).chunks).toEqual([
    { stream: 'stdout', data: 'Linux\n' },
  ]);
  // REGION was read by a machine that is revoked, and only an owner's mark keeps it off this list.
  expect(await g.call('vault.exposed')).toMatchObject({
    secrets: [],
    formerReaders: [{ displayName: 'gone' }],
  });
}

describe('what version 0.2 stored', () => {
  test('a gateway’s and a device’s state directories open', async () => {
    await expectWhole(await started(copyOf('gateway')));
  });

  test('the owner still opens every version, and the ledger still knows an exposed value', async () => {
    const g = await started(copyOf('gateway'));
    const vault = await g.vault();
    expect(await read(vault, 'A', 'default', 1)).toBe('old');
    await vault.set('work', [{ name: 'AGAIN', value: Buffer.from('old') }]);
    expect((await g.call('vault.exposed')).secrets).toMatchObject([{ name: 'AGAIN' }]);
  });

  test('an offline copy opens with no gateway', async () => {
    const device = copyOf('device', {}, whenMade());
    const { result } = await readCopy(device, device.connections.current(), (vault) =>
      read(vault, 'A', 'work'),
    );
    expect(result).toBe('from work');
  });

  test('a backup restores', async () => {
    const profile = newProfile();
    await restoreBackup(
      await readBackup(join(FIXTURES, 'backup.age'), facts.recoveryKey),
      profile,
      undefined,
    );
    await expectWhole(await started(profile));
  });

  test.skipIf(lacks('postgres'))('a PostgreSQL database opens', async () => {
    const postgres = await postgresServer(onTestFinished);
    const url = await postgres.database();
    await postgres.query(readFileSync(join(FIXTURES, 'postgres.sql'), 'utf8'), url);
    await expectWhole(await started(newProfile(), url));
  });

  test.skipIf(lacks('tpm'))('keys that were sealed to a TPM open on that TPM', async () => {
    await started(copyOf('gateway'));
    const { place } = await softwareTpm(folderOf('tpm'));
    const device = copyOf('sealed', { CLAWDIA_KEYSTORE: 'tpm', CLAWDIA_TPM: place });
    expect(await read(await (await operatorOf(device)).vault(), 'A')).toBe('größe 🦀');
  });
});
