import { describe, expect, test } from 'vitest';
import { lacks, until } from '../support/basics';
import { testGateway } from '../support/gateway';
import { machine } from '../support/processes';
import { otherHost, sshServer } from '../support/servers';

let subnets = 0;

async function network({ subnet = `10.78.${++subnets}`, settings, ...options } = {}) {
  const host = await otherHost(subnet);
  const device = machine({ prefix: host.prefix });
  const server = await sshServer({ prefix: host.prefix, host: host.far, stateDir: device.stateDir });
  const g = await testGateway({ lan: true, env: server.env, ...options });
  await g.call('settings.set', { sshProof: true, ...settings });
  const url = g.lanUrl.replace('127.0.0.1', host.near);
  const knock = (from = device, ...args) =>
    from.start(['join', url, '--json', '--name', '$(touch pwned); `id`', ...args]);
  /** The note on the newest card, once the check is over. */
  const verdict = (count = 1) =>
    until(async () => {
      const { cards } = await g.call('requests.list');
      return cards.length === count && cards.at(-1).note?.startsWith('Not') && cards.at(-1).note;
    }, 'a verdict');
  return { g, url, host, device, server, knock, verdict };
}

describe.skipIf(lacks('ssh', 'namespaces'))('a machine that proves itself over SSH', () => {
  test('is admitted with no click and no secrets, marked as silent, and only the first time', async () => {
    const { g, server, knock, verdict } = await network();
    await g.setUpVault({ A: 'secret' });
    const { deviceId, collections } = await knock().event('paired');
    expect(collections).toEqual([]);
    expect(server.commands()).toEqual(['identity --json agent=']);
    expect(await g.paired()).toMatchObject([{ approvedVia: 'ssh', silent: true }]);
    expect((await g.audit('device.approved'))[0]).toMatchObject({ actor: 'gateway', via: 'ssh' });
    expect(g.owner.heard('device.pair.resolved')).toMatchObject([{ silent: true }]);
    await g.call('device.pair.remove', { deviceId });
    knock();
    expect(await verdict()).toContain('decided on this machine before');
  });

  test('outside the private ranges it must be listed, and gets the collections that the owner set', async () => {
    const { g, host, server, knock, verdict, device, url } = await network({ subnet: '203.0.113' });
    await g.setUpVault({ A: 'secret' });
    const first = knock();
    expect(await verdict()).toContain('not private');
    expect(server.logins()).toBe(0);
    await first.event('waiting');
    await first.stop();
    await device.ok(`identity --reset --yes --gateway ${url}`);
    server.configure(`Host rented\nHostName ${host.far}`);
    await g.call('settings.set', { sshProofHosts: ['rented'], sshProofCollections: ['default'] });
    expect((await knock().event('paired')).collections).toEqual(['default']);
  });

  test.each([
    [
      'the wrong user',
      (server) => server.configure('User no-such-user'),
      'refused the SSH login as no-such-user',
    ],
    ['an unknown host key', (server) => server.knownHosts(), 'is not in known_hosts'],
    ['a changed host key', (server) => server.knownHosts(server.keyLine('other')), 'has changed'],
    ['a server that hangs', (server) => server.daemon.child.kill('SIGSTOP'), 'did not answer'],
  ])('falls back to the card, which says why, for %s', async (_, spoil, why) => {
    const { g, server, knock, verdict } = await network({ sshTimeoutMs: 3000 });
    spoil(server);
    const joining = knock();
    expect(await verdict()).toContain(why);
    expect(await g.paired()).toEqual([]);
    server.daemon.child.kill('SIGCONT');
    await g.call('device.pair.approve', { requestId: (await g.pending())[0].requestId });
    expect((await joining.exited).code).toBe(0);
  });

  test('another device key at that address falls back, and starts a cool-down', async () => {
    const { host, server, knock, verdict } = await network();
    knock(machine({ prefix: host.prefix }));
    expect(await verdict()).toContain('holds other keys');
    knock();
    expect(await verdict(2)).toContain('a moment ago');
    expect(server.logins()).toBe(1);
  });

  test('policy is checked again just before approving', async () => {
    const { g, server, knock, verdict } = await network();
    server.daemon.child.kill('SIGSTOP');
    await knock().event('waiting');
    await g.call('settings.set', { sshProof: false });
    server.daemon.child.kill('SIGCONT');
    expect(await verdict()).toContain('settings changed');
    expect(server.commands()).toHaveLength(1);
    expect(await g.paired()).toEqual([]);
  });

  test('an operator, a loopback source and a proxied one are never probed', async () => {
    const { g, host, server, knock, verdict, device } = await network({ trustedProxies: ['127.0.0.1'] });
    knock(device, '--operator');
    expect(await verdict()).toContain('operator’s rights');
    await g.knock();
    expect(await verdict(2)).toContain('through a proxy');
    await g.knock({ socket: { headers: { 'x-forwarded-for': host.far } } });
    expect(await verdict(3)).toContain('through a proxy');
    expect(server.logins()).toBe(0);
  });
});
