// OpenClaw's own CLI and node, on our gateway.
import { describe, expect, test } from 'vitest';
import { lacks, until } from '../support/basics';
import { SHARED, testGateway } from '../support/gateway';
import { openclaw } from '../support/openclaw';
import { machine } from '../support/processes';

function cliOn(g) {
  const cli = openclaw();
  return async (...args) => {
    const { code, stdout, stderr } = await cli.start([
      ...args,
      '--json',
      '--url',
      g.url.replace('http', 'ws'),
      '--token',
      SHARED,
    ]).exited;
    expect(code, stdout + stderr).toBe(0);
    return JSON.parse(stdout.slice(stdout.search(/^[[{]/m)));
  };
}

describe.skipIf(lacks('namespaces'))('the openclaw command on a Clawdia gateway', () => {
  test('lists, approves, rejects and removes devices', async () => {
    const g = await testGateway();
    const cli = cliOn(g);
    const [wanted, unwanted] = [
      await g.knock({ role: 'operator', scopes: ['operator.admin'] }),
      await g.knock(),
    ];
    expect((await cli('devices', 'list')).pending.map(({ requestId }) => requestId).sort()).toEqual(
      [wanted.requestId, unwanted.requestId].sort(),
    );
    await cli('devices', 'approve', wanted.requestId);
    await cli('devices', 'reject', unwanted.requestId);
    expect(await g.pending()).toMatchObject([]);
    expect(await g.paired()).toMatchObject([{ deviceId: wanted.keys.id }]);
    await cli('devices', 'remove', wanted.keys.id);
    expect(await g.paired()).toEqual([]);
    expect((await g.audit('device.revoked'))[0].actor).toBe('shared token');
  });

  test('`node run` carries on by itself after the click, and `nodes` approves and invokes', async () => {
    const g = await testGateway();
    const cli = cliOn(g);
    const node = openclaw().start([
      'node',
      'run',
      '--host',
      '127.0.0.1',
      '--port',
      new URL(g.url).port,
      '--display-name',
      'Box',
    ]);
    const request = await until(
      async () => (await g.pending())[0],
      () => node.stdout + node.stderr,
      90_000,
    );
    expect(request.commands).toContain('system.run');
    await g.call('device.pair.approve', { requestId: request.requestId });
    await until(
      async () => (await g.paired())[0].connected,
      () => node.stdout + node.stderr,
      90_000,
    );
    expect((await g.call('requests.list')).cards).toEqual([]);
    expect((await cli('nodes', 'status')).nodes).toContainEqual(
      expect.objectContaining({ displayName: 'Box', paired: true, connected: true }),
    );
    const { payload } = await cli(
      'nodes',
      'invoke',
      '--node',
      'Box',
      '--command',
      'system.which',
      '--params',
      '{"bins":["sh"]}',
    );
    expect(payload.bins.sh).toMatch(/\/sh$/);

    const other = await g.admit();
    const { request: wider } = await other.call('node.pair.request', { commands: ['system.run'] });
    expect(await cli('nodes', 'pending')).toMatchObject([{ requestId: wider.requestId }]);
    expect(JSON.stringify(await cli('nodes', 'approve', wider.requestId))).not.toContain(
      (await other.call('node.pair.token')).token,
    );
    expect((await g.call('node.describe', { nodeId: other.id })).commands).toEqual(['system.run']);
  });

  test('`node run --pair` takes our oc-pair:// link, over TLS with its pin', async () => {
    const owner = machine();
    await owner.gateway('--port 0 --lan');
    const { link } = await owner.json('invite --openclaw');
    const node = openclaw().start(['node', 'run', '--pair', link]);
    const paired = await until(
      async () =>
        (await owner.json('devices list')).paired.find(
          ({ approvedVia, connected }) => approvedVia === 'invite' && connected,
        ),
      () => node.stdout + node.stderr,
      90_000,
    );
    expect(link.slice(0, 10)).toBe('oc-pair://');
    expect(paired.clientId).toBe('node-host');
  });
});
