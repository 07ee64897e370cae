import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { lacks, outcome, scratch } from '../support/basics';
import { read, secrets, testGateway } from '../support/gateway';
import { machine, sh } from '../support/processes';

function smallDisk() {
  const folder = scratch();
  sh(`mount -t tmpfs -o size=4m,mode=700 tmpfs ${folder}`);
  onTestFinished(() => void sh(`umount -l ${folder}`));
  return folder;
}

describe.skipIf(lacks('namespaces'))('on a bad disk', () => {
  test('when it is full every write is refused by name and changes nothing, members still connect, and all works again with room', async () => {
    const disk = smallDisk();
    const g = await testGateway({ env: { CLAWDIA_STATE_DIR: disk } });
    const vault = await g.setUpVault({ A: 'one' });
    const [node, { requestId }, { request }] = [
      await g.admit(),
      await g.knock(),
      await g.call('node.pair.request', { nodeId: 'n' }),
    ];
    await g.hub.database.scrub();
    await g.hub.nodes.store.change(() => {});
    sh(`cat /dev/zero > ${disk}/filler || true`);
    const writes = [
      () => g.call('device.pair.approve', { requestId }),
      () => g.call('node.pair.approve', { requestId: request.requestId }),
      () => vault.set('default', secrets({ B: 'two' })),
      () => g.call('device.pair.remove', { deviceId: node.id }),
    ];
    for (const write of writes)
      await expect(write()).rejects.toMatchObject({
        code: 'STORAGE_FAILED',
        message: expect.stringMatching(/full|no space/),
      });
    expect((await node.again()).code).toBe('ok');
    expect(await g.pending()).toHaveLength(1);
    expect((await g.call('node.pair.list')).pending).toHaveLength(1);
    rmSync(join(disk, 'filler'));
    for (const write of writes) await write();
    await g.restart();
    expect(await read(await g.vault(), 'A')).toBe('one');
    expect(await read(await g.vault(), 'B')).toBe('two');
    expect((await node.again()).code).toBe('AUTH_TOKEN_MISMATCH');
  });

  test('a read-only state directory is named, and nothing is lost', async () => {
    const disk = smallDisk();
    const owner = machine({ env: { CLAWDIA_STATE_DIR: disk } });
    const gateway = await owner.gateway();
    await machine().join(gateway.url, owner);
    await gateway.stop();
    sh(`mount -o remount,ro ${disk}`);
    expect(await owner.run('gateway --port 0')).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(new RegExp(`Could not write to ${disk}.*\n.*permissions`)),
    });
    sh(`mount -o remount,rw ${disk}`);
    await owner.gateway();
    expect((await owner.json('devices list')).paired).toHaveLength(2);
  });
});

test.each([
  ['cut short', (bytes) => bytes.subarray(0, bytes.length / 2)],
  ['emptied', () => Buffer.alloc(0)],
  ['overwritten at its start', (bytes) => Buffer.from(bytes).fill(1, 0, 100)],
  ['overwritten in its middle', (bytes) => Buffer.from(bytes).fill(0xff, 8192, 40_000)],
  [
    'changed inside the vault’s log',
    (bytes) => Buffer.from(bytes.toString('latin1').replace('"op":"put"', '"op":"pat"'), 'latin1'),
  ],
])('a database that was %s is kept and reported, never read as empty', async (_, spoil) => {
  const g = await testGateway();
  await g.setUpVault({ A: 'one' });
  const node = await g.admit();
  await g.stop();
  const path = join(g.stateDir, 'gateway.db');
  const sound = readFileSync(path);
  writeFileSync(path, spoil(sound));
  await expect(g.start()).rejects.toMatchObject({
    code: 'STORE_DAMAGED',
    message: expect.stringContaining(path),
  });
  expect(readFileSync(path).equals(spoil(sound))).toBe(true);
  writeFileSync(path, sound);
  await g.start();
  expect((await node.again()).code).toBe('ok');
});

test.each(['gateway.db', 'keystore.json', 'keys/local.keys.json', 'keys/gateway.signing-key.json'])(
  'a missing %s is damage, not a first run',
  async (name) => {
    const g = await testGateway();
    await g.stop();
    rmSync(join(g.stateDir, name));
    expect(await outcome(g.start())).toBe('STORE_DAMAGED');
  },
);
