// A fleet upgrades one machine at a time. Each released commit's CLI runs against today's gateway, and the reverse.
import { describe, expect, test } from 'vitest';
import { outcome } from '../support/basics';
import { blindVault, exposedNames, homeVault, joined, signIn } from '../support/households';
import { CLI, machine } from '../support/processes';

const RELEASED = { cli: [process.execPath, process.env.CLAWDIA_TEST_RELEASE] };
const SECOND = { cli: [process.execPath, process.env.CLAWDIA_TEST_RELEASE_2] };
const TODAY = { cli: [process.execPath, CLI] };

/** The same machine, with the other version installed. */
const running = (host, version) => machine({ ...version, env: { CLAWDIA_STATE_DIR: host.stateDir } });

describe.each([
  ['the first release’s CLI on today’s gateway', RELEASED, TODAY],
  ['today’s CLI on the first release’s gateway', TODAY, RELEASED],
  ['the second release’s CLI on today’s gateway', SECOND, TODAY],
  ['today’s CLI on the second release’s gateway', TODAY, SECOND],
])('%s', (_, cli, gateway) => {
  test('a device joins over TLS in each way, reads, runs work, and is revoked', async () => {
    const laptop = machine(gateway);
    const { port } = new URL((await (await laptop.gateway('--port 0 --lan')).event('network')).url);
    const url = `https://127.0.0.1:${port}`;
    await laptop.ok('vault init');
    await laptop.ok('vault set A', 'one');
    const invited = machine(cli);
    await invited.ok(`pair --url ${url} --token -`, (await laptop.json('invite')).token);
    const byCode = await joined(url, laptop, 'by-code', { host: machine(cli), as: ['--code'] });
    const pi = await joined(url, laptop, 'pi', { host: machine(cli) });
    for (const device of [invited, byCode, pi]) expect(await device.ok('run -- printenv A')).toBe('one\n');
    for (const line of ['vault list', 'vault verify', 'vault log', 'status'])
      expect(await pi.refusal(line), line).toBe('ok');

    const agent = await pi.agent('--allow shell');
    expect(await laptop.ok('sessions start --harness shell uname')).toBe('Linux\n');
    expect(/pi .*older Clawdia/.test(await laptop.ok('devices list')), 'marked as behind').toBe(
      cli !== TODAY,
    );
    await laptop.ok('devices revoke pi --yes');
    expect((await agent.exited).stderr).toContain('DEVICE_REVOKED');
    expect(await invited.ok('vault get A')).toBe('one');
  });

  test('a remote owner manages a blind gateway, and recovers it', async () => {
    const { laptop, url, recoveryKey } = await blindVault({ server: machine(gateway), laptop: machine(cli) });
    const pi = await joined(url, laptop, 'pi', { host: machine(gateway) });
    await laptop.ok('vault grant pi --collection prod');
    expect(await pi.ok('vault get P')).toBe('two');
    await pi.agent('--allow shell');
    expect(await laptop.ok('sessions start --harness shell uname')).toBe('Linux\n');
    const lines = [
      'invite',
      'invite list',
      'open --phone',
      'devices list',
      'nodes status',
      'sessions list',
      'audit',
      'settings',
    ];
    for (const line of [
      ...lines,
      'vault recipients',
      'vault add-recovery',
      'vault rm A',
      'vault restore A',
      'vault rekey',
    ])
      expect(await laptop.refusal(line), line).toBe('ok');
    expect(await laptop.json('devices revoke pi --yes')).toMatchObject({ rekeyDue: false });
    expect(await exposedNames(laptop)).toEqual(['A', 'P']);

    const fresh = machine(cli);
    await fresh.ok(`recover ${url}`, recoveryKey);
    await fresh.ok('vault set A', 'new');
    expect(await laptop.ok('vault get A')).toBe('new');
  });

  test('the CLI manages the gateway of its own machine', async () => {
    const host = machine(gateway);
    const { url } = await host.gateway();
    const laptop = running(host, cli);
    await laptop.ok('vault init');
    await laptop.ok('vault import -', 'A=one\n');
    await joined(url, laptop, 'pi');
    await laptop.ok('devices revoke pi --yes');
    expect(await exposedNames(laptop)).toEqual(['A']);
    expect(await laptop.refusal('backup state.age')).toBe('ok');
  });
});

describe('after an upgrade', () => {
  test('a released vault asks for the owner’s fingerprint, until its recovery key has vouched', async () => {
    const old = await blindVault({ server: machine(RELEASED), laptop: machine(RELEASED) });
    const { url, recoveryKey } = old;
    await old.gateway.stop();
    await running(old.server, TODAY).gateway(`--blind --port ${new URL(url).port}`);
    const laptop = running(old.laptop, TODAY);
    expect(await machine().refusal(`recover ${url}`, recoveryKey)).toBe('VAULT_UNPROVEN');
    expect((await laptop.json('devices list')).paired).toHaveLength(1);
    expect((await laptop.run('vault verify')).stderr).toContain('clawdia vault vouch');
    await laptop.ok('vault vouch', recoveryKey);
    expect(await machine().refusal(`recover ${url}`, recoveryKey)).toBe('ok');
  });

  test('the fingerprint that a paired device prints recovers a released vault on a released gateway', async () => {
    const { url, recoveryKey, laptop } = await blindVault({
      server: machine(RELEASED),
      laptop: machine(RELEASED),
    });
    const { ownerFingerprint } = await (await joined(url, laptop, 'pi')).json('identity');
    const fresh = machine();
    expect(await fresh.refusal(`recover ${url}`, recoveryKey)).toBe('VAULT_UNPROVEN');
    await fresh.ok(`recover ${url} --owner-fingerprint ${ownerFingerprint}`, recoveryKey);
    expect(await fresh.ok('vault get A')).toBe('one');
  });

  test('what an operator let in before the upgrade goes when it is revoked', async () => {
    const old = await homeVault(RELEASED);
    const { url } = old;
    const guest = await joined(url, old.laptop, 'guest', { as: ['--operator'] });
    const browser = await signIn(url, (await guest.json('open')).link);
    await joined(url, guest, 'friend');
    await old.gateway.stop();
    const laptop = running(old.laptop, TODAY);
    await laptop.gateway(`--port ${new URL(url).port}`);
    expect((await laptop.json('devices revoke guest --yes')).added).toMatchObject([
      { displayName: 'friend' },
    ]);
    expect(await outcome(browser.call('health'))).toBe(401);
  });

  test('a leaked value that the released CLI stores again is listed', async () => {
    const { laptop, url } = await homeVault();
    await joined(url, laptop, 'pi');
    await laptop.ok('devices revoke pi --yes');
    const old = running(laptop, RELEASED);
    await old.ok('vault rm A --purge --yes');
    await old.ok('vault set B', 'one');
    expect(await exposedNames(old)).toEqual(['B']);
  });

  test('the release refuses today’s database and backup as newer', async () => {
    const { laptop, gateway, recoveryKey } = await homeVault();
    const { path } = await laptop.json('backup state.age');
    await gateway.stop();
    expect(await running(laptop, RELEASED).refusal('gateway --port 0')).toBe('STORE_TOO_NEW');
    expect(await machine(RELEASED).refusal(`restore ${path}`, recoveryKey)).toBe('STORE_TOO_NEW');
  });
});

test('today’s backup of a stopped released gateway leaves that release able to run, and to restore it', async () => {
  const { laptop, gateway, recoveryKey } = await homeVault(RELEASED);
  await gateway.stop();
  const { path } = await running(laptop, TODAY).json('backup state.age');
  await (await laptop.gateway()).stop();
  await laptop.ok(`restore ${path} --yes`, recoveryKey);
  await laptop.gateway();
  expect(await laptop.ok('vault get A')).toBe('one');
});

test('copies and work that keeps running are refused by name where one side is too old', async () => {
  const keep = 'sessions start --harness shell --keep-running true';
  const old = await homeVault(RELEASED);
  const owner = running(old.laptop, TODAY);
  expect(await owner.refusal('vault offline 7d')).toBe('GATEWAY_TOO_OLD');
  expect(await owner.refusal(keep)).toBe('GATEWAY_TOO_OLD');
  expect(await owner.refusal('settings keepLogsDays 30')).toBe('GATEWAY_TOO_OLD');
  expect((await owner.json('settings')).gateway).toMatchObject({ network: false });

  const { laptop, url } = await homeVault();
  await laptop.ok('vault offline 7d');
  const pi = await joined(url, laptop, 'pi', { host: machine(RELEASED) });
  await pi.agent('--allow shell');
  expect(await pi.ok('vault get A')).toBe('one');
  expect((await laptop.run(keep)).stderr).toContain('too old');
});
