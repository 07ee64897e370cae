// test/fixtures/v1 is what version 0.1 stored. It is never edited, and every later version must open it whole.

import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { verifyVault } from '../../main/client/owner/verify';
import { EMBEDDED } from '../../main/client/profile/connections';
import { readBackup } from '../../main/gateway/state/backup';
import { restoreBackup } from '../../main/gateway/state/restore';
import { lacks, outcome, ROOT, scratch } from '../support/basics';
import { TestClock } from '../support/clock';
import { newProfile, operatorOf, read, testGateway } from '../support/gateway';
import { postgresServer } from '../support/servers';

const FIXTURES = join(ROOT, 'test/fixtures/v1');
const facts = JSON.parse(readFileSync(join(FIXTURES, 'facts.json'), 'utf8'));

function copyOf(name) {
  const stateDir = scratch();
  cpSync(join(FIXTURES, name), stateDir, { recursive: true });
  return newProfile({ CLAWDIA_STATE_DIR: stateDir });
}

/** Starts at the moment when the fixture was made, and checks every kind of thing that it holds. */
async function expectWhole(profile, { database, invites = [{ kind: 'pairing' }] } = {}) {
  const clock = new TestClock();
  clock.offset = facts.madeAtMs;
  const g = await testGateway({ profile, clock, database, lanPort: facts.lanPort });
  const device = copyOf('device');
  const token = await device.secret(device.connections.current(), 'node');
  const member = await operatorOf(device);
  expect(member.dialled.token).toEqual(token);
  expect(await read(await member.vault(), 'A')).toBe('größe 🦀');
  expect(device.preferences().allow).toEqual(['shell']);

  expect((await g.paired()).map(({ displayName }) => displayName).sort()).toEqual(['Browser', 'pi', 'plain']);
  expect(await g.pending()).toMatchObject([{ displayName: 'waiting' }]);
  expect((await g.call('invites.list')).invites).toMatchObject(invites);
  expect((await g.call('node.pair.list')).pending).toMatchObject([{ nodeId: 'asking' }]);
  expect((await g.call('node.pair.verify', facts.node)).ok).toBe(true);
  expect((await g.call('sessions.get', { sessionId: facts.sessionId })).tail).toBe('output');
  expect((await g.call('vault.exposed')).secrets).toMatchObject([
    { name: 'A', exposedTo: [{ displayName: 'gone', fetched: true }] },
  ]);
  expect((await g.call('settings.get')).sshProofHosts).toEqual(['garage']);
  expect(await g.audit('device.revoked')).toHaveLength(1);
  return g;
}

describe('what version 0.1 stored', () => {
  test('a gateway’s and a device’s state directories open', async () => {
    await expectWhole(copyOf('gateway'));
  });

  test('the owner still opens every version, and can write', async () => {
    const g = await expectWhole(copyOf('gateway'));
    const vault = await (await operatorOf(g.profile, EMBEDDED)).vault();
    expect(await read(vault, 'A', 'default', 1)).toBe('old');
    expect(await read(vault, 'B', 'work')).toBe('two');
    expect(await vault.set('work', [{ name: 'C', value: Buffer.from('x') }])).toEqual(['C']);
  });

  test('a backup restores, with all but its invites', async () => {
    const profile = newProfile();
    await restoreBackup(
      await readBackup(join(FIXTURES, 'backup.age'), facts.recoveryKey),
      profile,
      undefined,
    );
    await expectWhole(profile, { invites: [] });
  });

  test.skipIf(lacks('postgres'))('a PostgreSQL database opens', async () => {
    const postgres = await postgresServer(onTestFinished);
    const url = await postgres.database();
    await postgres.query(readFileSync(join(FIXTURES, 'postgres.sql'), 'utf8'), url);
    await expectWhole(newProfile(), { database: url });
  });

  test.each([
    ['gateway', 'gateway.json'],
    ['gateway', 'keystore.json'],
    ['gateway', 'keys/local.keys.json'],
    ['gateway', 'identities/local.json'],
    ['gateway', 'vault-heads/local.json'],
    ['gateway', 'nodes/format.json'],
    ['device', 'connections.json'],
    ['device', 'settings.json'],
  ])('a newer version of the %s’s %s is refused, and left as it is', async (side, name) => {
    const profile = copyOf(side);
    const path = join(profile.stateDir, name);
    const newer = readFileSync(path, 'utf8').replace('"version": 1', '"version": 9');
    writeFileSync(path, newer);
    const use = async () => {
      if (side === 'device') return [profile.preferences(), profile.connections.all()];
      const g = await testGateway({ profile });
      await g.call('node.pair.list');
      return verifyVault(await g.vault());
    };
    expect(await outcome(use())).toBe('STORE_TOO_NEW');
    expect(readFileSync(path, 'utf8')).toEqual(newer);
  });
});
