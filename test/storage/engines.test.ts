import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import * as z from 'zod';
import { systemClock } from '../../main/platform/clock';
import { Database } from '../../main/storage/sql/database';
import { openPostgres } from '../../main/storage/sql/postgres';
import { Records } from '../../main/storage/sql/records';
import { openSqlite } from '../../main/storage/sql/sqlite';
import { lacks, outcome, scratch } from '../support/basics';
import { forwarder, read, secrets, testGateway } from '../support/gateway';
import { machine } from '../support/processes';
import { postgresServer } from '../support/servers';
import { connect, HEARTBEAT, http } from '../support/wire';

const cleanups = [];
let postgres;
beforeAll(async () => {
  if (!lacks('postgres')) postgres = await postgresServer((cleanup) => cleanups.unshift(cleanup));
});
afterAll(async () => {
  for (const cleanup of cleanups) await cleanup();
});

for (const engine of ['SQLite', 'PostgreSQL']) {
  describe.skipIf(engine === 'PostgreSQL' && lacks('postgres'))(`on ${engine}`, () => {
    const newDatabase = () => (engine === 'SQLite' ? undefined : postgres.database());
    async function opener() {
      const [path, url] = [join(scratch(), 'db'), await newDatabase()];
      return async () =>
        new Database(
          await (url
            ? openPostgres(url, { clock: systemClock, onStandby() {}, onLost() {} })
            : openSqlite(path, false)),
        );
    }

    test('a transaction lands whole or not at all, in memory as on disk', async () => {
      const open = await opener();
      const database = await open();
      const records = await Records.load(database, 'devices', z.string());
      const rows = Array.from({ length: 450 }, (_, index) => [`id${index}`, `größe \0 🦀 '${index}`]);
      await database.write((tx) => records.putAll(tx, rows));
      const failing = database.write(async (tx) => {
        await records.put(tx, 'id0', 'changed');
        await records.deleteAll(tx, ['id1']);
        await tx.sql.insertInto('devices').values({ id: 'id2', record: '""' }).execute();
      });
      expect(await outcome(failing)).toBe('STORAGE_FAILED');
      expect(records.get('id0')).toEqual(rows[0][1]);
      expect(records.get('id1')).toEqual(rows[1][1]);
      await database.close();
      const reopened = await open();
      expect((await Records.load(reopened, 'devices', z.string())).all().sort()).toEqual(
        rows.map(([, value]) => value).sort(),
      );
      await reopened.close();
    });

    test('a newer schema is refused, and a wrongly shaped row is named', async () => {
      const open = await opener();
      const database = await open();
      await database.sql.insertInto('devices').values({ id: 'odd', record: '5' }).execute();
      await expect(Records.load(database, 'devices', z.string())).rejects.toMatchObject({
        code: 'STORE_DAMAGED',
        message: expect.stringContaining('Row odd'),
      });
      await database.sql.updateTable('schema_version').set({ version: 99 }).execute();
      await database.close();
      await expect(open()).rejects.toMatchObject({
        code: 'STORE_TOO_NEW',
        message: expect.not.stringContaining('a-password'),
      });
    });

    test('every kind of state outlives a restart', async () => {
      const g = await testGateway({ database: await newDatabase() });
      await (await g.setUpVault({ A: 'old' })).set('default', secrets({ A: 'one' }));
      const [member, gone, node, waiting, invite] = [
        await g.member({ name: '100%_Sure' }),
        await g.member(),
        await g.admit(),
        await g.knock(),
        await g.call('invites.create'),
      ];
      const nodeToken = await node.call('node.pair.token');
      await read(await gone.vault(), 'A');
      await g.call('device.pair.remove', { deviceId: gone.deviceId });
      await g.call('node.pair.request', { nodeId: 'asking' });
      await (await (await g.plain()).link()).call('heartbeat', HEARTBEAT);
      const { sessionId } = await g.call('sessions.start', { harness: 'shell', prompt: 'x', detach: true });
      await g.restart();

      expect(await read(await member.vault(), 'A')).toBe('one');
      expect((await node.again()).code).toBe('ok');
      expect((await g.call('node.pair.verify', nodeToken)).ok).toBe(true);
      expect(await g.pending()).toMatchObject([{ requestId: waiting.requestId }]);
      expect((await g.call('invites.list')).invites).toMatchObject([{ inviteId: invite.inviteId }]);
      expect((await g.call('node.pair.list')).pending).toMatchObject([{ nodeId: 'asking' }]);
      expect((await g.call('sessions.get', { sessionId })).state).toBe('interrupted');
      expect((await g.call('vault.exposed')).secrets).toMatchObject([{ exposedTo: [{ fetched: true }] }]);
      expect(
        (await g.call('vault.recipients')).recipients.map(({ lastUsedAtMs }) => typeof lastUsedAtMs),
      ).toContain('number');
      expect((await g.call('audit.list', { search: '0%_sURE' })).entries).toHaveLength(2);
      expect((await g.call('audit.list', { search: '1_0' })).entries).toEqual([]);
      expect(existsSync(join(g.stateDir, 'nodes'))).toBe(engine === 'SQLite');
    });
  });
}

describe.skipIf(lacks('postgres'))('with PostgreSQL', () => {
  test('backup and restore move a gateway there and back, and its devices never notice', async () => {
    const [owner, pi, url] = [machine(), machine(), await postgres.database()];
    let gateway = await owner.gateway('--port 0 --lan');
    const lanPort = new URL((await gateway.event('network')).url).port;
    const { recoveryKey } = await owner.json('vault init');
    await owner.ok('vault set A', 'one');
    await pi.join(`https://127.0.0.1:${lanPort}`, owner);
    const state = async () => [
      (await owner.json('nodes status')).nodes.map(({ nodeId }) => nodeId),
      (await owner.json('vault verify')).versions,
      await pi.ok('vault get A'),
    ];
    const before = await state();
    await gateway.stop();
    await owner.ok('backup first.age');
    await owner.ok(`restore first.age --database ${url} --yes`, recoveryKey);
    expect(await owner.refusal(`restore first.age --database ${url} --yes`, recoveryKey)).toBe('CONFLICT');
    expect(await owner.refusal('gateway --port 0')).toBe('CONFLICT');

    gateway = await owner.gateway(`--port 0 --lan-port ${lanPort} --database ${url}`);
    expect(await state()).toEqual(before);
    await owner.ok('vault set B', 'two');
    await owner.ok('backup second.age');
    await gateway.stop();
    writeFileSync(join(owner.home, 'key'), recoveryKey);
    const { keptIn } = await owner.json('restore second.age --key-file key --yes');
    await owner.gateway(`--port 0 --lan-port ${lanPort}`);
    expect(await pi.ok('vault get B')).toBe('two');
    expect(existsSync(join(keptIn, 'gateway.db'))).toBe(true);
  });

  test('a standby takes over when the active gateway is killed, with the same keys and certificate, and loses nothing', async () => {
    const env = { CLAWDIA_DATABASE_URL: await postgres.database(), CLAWDIA_GATEWAY_TOKEN: 'shared' };
    const [first, second, pi] = [machine({ env }), machine({ env }), machine()];
    const active = await first.gateway('--port 0 --lan');
    const network = await active.event('network');
    const [port, lanPort] = [active.url, network.url].map((url) => new URL(url).port);
    const standby = second.start(`gateway --json --port ${port} --lan-port ${lanPort}`);
    await standby.event('standby');
    await first.ok('vault init');
    await first.ok('vault set A', 'one');
    await pi.join(`https://127.0.0.1:${lanPort}`, first);
    const agent = await pi.agent();

    const admin = () =>
      connect(active.url, { role: 'operator', scopes: ['operator.admin'], auth: { token: 'shared' } });
    const [writer, acknowledged] = [await admin(), []];
    for (let index = 0; ; index++) {
      const approval = writer
        .call('node.pair.request', { nodeId: `n${index}` })
        .then(({ request }) => writer.call('node.pair.approve', { requestId: request.requestId }));
      if (index === 25) setTimeout(() => active.child.kill('SIGKILL'), 3);
      const { node } = await approval.catch(() => ({}));
      if (!node) break;
      acknowledged.push({ nodeId: node.nodeId, token: node.token });
    }
    expect(await standby.event('network')).toEqual(network);
    const checker = await admin();
    for (const node of acknowledged) expect((await checker.call('node.pair.verify', node)).ok).toBe(true);
    await agent.says(/"reconnecting"[\s\S]*"connected"/);
    expect(await pi.ok('vault get A')).toBe('one');
  });

  test.each(['ended by the server', 'stalled'])('a gateway whose lock is %s stops serving', async (how) => {
    const url = new URL(await postgres.database());
    const path = await forwarder(`http://${url.host}`);
    const gateway = await machine().gateway(`--port 0 --database ${url.href.replace(url.port, path.port)}`);
    if (how === 'stalled') path.stalled = true;
    else
      await postgres.query(
        `SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = '${url.pathname.slice(1)}'`,
      );
    expect(await gateway.exited).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/^(?!.*a-password).*is lost/),
    });
    expect(await outcome(http(`${gateway.url}/healthz`))).toBe('ECONNREFUSED');
  });
});
