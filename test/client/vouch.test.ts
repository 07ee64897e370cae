import { describe, expect, onTestFinished, test } from 'vitest';
import { join } from '../../main/agent/join';
import { GatewayWatch } from '../../main/client/control/gateway-watch';
import { dial } from '../../main/client/control/handshake';
import { Voucher } from '../../main/client/joining/ssh-approval';
import { EMBEDDED } from '../../main/client/profile/connections';
import { lacks, outcome } from '../support/basics';
import { newProfile, operatorOf, testGateway } from '../support/gateway';
import { sshServer } from '../support/servers';
import { connect, newKeys } from '../support/wire';

/** A gateway whose app may vouch, and a way to make an admitted node whose surface nobody has decided on. */
async function vouching() {
  const server = await sshServer();
  server.configure('Host localhost\nHostName 127.0.0.1');
  const g = await testGateway({ env: server.env });
  await g.profile.setPreferences({ sshVouch: true });
  const issuer = await g.admit({ role: 'operator', scopes: ['operator.pairing'] });
  const newNode = async (silent = true) => {
    const keys = newKeys();
    const node = await connect(g.url, {
      keys,
      commands: ['camera.snap'],
      auth: { bootstrapToken: (await issuer.call('invites.create')).token },
    });
    return Object.assign(node, await node.call('node.pair.request', { commands: ['camera.snap'], silent }), {
      id: keys.id,
    });
  };
  return { g, server, newNode };
}

describe.skipIf(lacks('ssh'))('the app vouching over SSH', () => {
  test('approves an admitted device’s first silent request with no click, and nothing else', async () => {
    const { g, server, newNode } = await vouching();
    const watch = new GatewayWatch(g.profile, () => EMBEDDED);
    const notices = [];
    watch.silentlyApproved.on(({ deviceId }) => notices.push(deviceId));
    watch.supervisor.start();
    onTestFinished(() => watch.stop());
    const node = await newNode();
    await expect.poll(() => notices).toEqual([node.id]);
    expect((await g.audit('node.approved'))[0].via).toBe('ssh');
    expect(await g.call('devices.find', { id: node.id })).toMatchObject({ silent: true });

    const refused = await newNode(false);
    await g.call('node.pair.reject', { requestId: refused.request.requestId });
    const others = [
      (await node.call('node.pair.request', { commands: ['system.run'], silent: true })).request,
      (await refused.call('node.pair.request', { silent: true })).request,
      (await g.call('node.pair.request', { nodeId: 'never admitted', silent: true })).request,
      (await newNode(false)).request,
    ];
    await g.knock();
    await expect.poll(() => watch.cards).toHaveLength(5);
    for (const { requestId } of others)
      expect(await outcome(g.call('node.pair.approve', { requestId, vouched: true }))).toBe('FORBIDDEN');
    expect(server.logins()).toBe(1);
    expect(watch.cards.filter(({ silent }) => silent)).toEqual([]);
  });

  test.each([
    [
      'another user',
      (server) => server.configure('User nobody\nHostName 127.0.0.1'),
      /not as root|refused the SSH login/,
    ],
    ['an unknown host key', (server) => server.knownHosts(), /not in known_hosts/],
    ['a changed host key', (server) => server.knownHosts(server.keyLine('other')), /has changed/],
    ['a server that hangs', (server) => server.daemon.child.kill('SIGSTOP'), /did not answer/],
  ])('leaves the card, with the reason, for %s', async (_, spoil, why) => {
    const { g, server, newNode } = await vouching();
    await newNode();
    spoil(server);
    const [voucher, operator] = [new Voucher(g.profile, 2000), await operatorOf(g.profile, EMBEDDED)];
    const [card] = (await operator.call('requests.list', {})).cards;
    expect(await voucher.consider(operator, card)).toBe('failed');
    expect(voucher.notes.get(card.requestId)).toEqual(expect.stringMatching(why));
    server.daemon.child.kill('SIGCONT');
    expect((await g.call('node.pair.list')).pending).toHaveLength(1);
  });

  test('is off until the setting is on', async () => {
    const { g, server, newNode } = await vouching();
    await g.profile.setPreferences({ sshVouch: false });
    await newNode();
    const operator = await operatorOf(g.profile, EMBEDDED);
    expect(
      await new Voucher(g.profile).consider(operator, (await operator.call('requests.list', {})).cards[0]),
    ).toBe('passed over');
    expect(server.logins()).toBe(0);
  });
});

describe.skipIf(lacks('ssh'))('a gateway behind an SSH tunnel', () => {
  test('is joined and managed through it, with keys of its own, and never past a changed host key', async () => {
    const [server, g] = [await sshServer(), await testGateway()];
    const profile = newProfile(server.env);
    const { connection } = await join(
      profile,
      { url: g.url },
      {
        role: 'operator',
        ssh: server.host,
        onWaiting: ({ requestId }) => g.call('device.pair.approve', { requestId }),
      },
    );
    const operator = await operatorOf(profile);
    expect(connection.endpoint).toBe(`ssh+127.0.0.1+127.0.0.1_${new URL(g.url).port}`);
    expect((await operator.call('devices.page', {})).total).toBe(2);
    await g.stop();
    expect((await operator.closed).code).toBe('DISCONNECTED');
    await expect(dial(profile, connection, { role: 'operator' })).rejects.toThrow('Nothing answers on port');
    server.knownHosts(server.keyLine('other'));
    await expect(dial(profile, connection, { role: 'operator' })).rejects.toThrow('has changed');
  });
});
