// Rights do not grow by accident, and ordinary sequences end well.
import { describe, expect, test } from 'vitest';
import { lacks, outcome } from '../support/basics';
import { forwarder } from '../support/gateway';
import { homeVault, joined, knocking, signIn } from '../support/households';
import { machine } from '../support/processes';

const pending = async (owner) => (await owner.json('devices list')).pending;

describe('asking for control', () => {
  test('no command asks for anything at a gateway that is only named', async () => {
    const { laptop, url } = await homeVault();
    const stranger = machine();
    for (const line of [
      'run -- true',
      'vault get A',
      'vault list',
      'devices list',
      'invite',
      'settings network',
    ]) {
      const { stderr } = await stranger.run(`--gateway ${url} ${line}`);
      expect(stderr, line).toContain(`clawdia join ${url}`);
      expect(await pending(laptop), line).toEqual([]);
    }
  });

  test('at a gateway that was added, managing asks for control and says so, and reading does not ask', async () => {
    const { laptop, url } = await homeVault();
    const second = machine();
    await second.ok(`connections add ${url}`);
    expect(await second.refusal('run -- true')).toBe('DEVICE_NOT_PAIRED');
    expect(await pending(laptop)).toEqual([]);
    expect((await second.run('devices list')).stderr).toContain('It has asked for full control');
  });

  test('a plain join does not inherit an earlier request for control', async () => {
    const { laptop, url } = await homeVault();
    const { host, joining } = await knocking(url, ['--operator']);
    await joining.stop();
    await knocking(url, [], host);
    expect(await pending(laptop)).toMatchObject([{ roles: ['node'], scopes: [] }]);
  });

  test('`devices approve` says when it has given control', async () => {
    const { laptop, url } = await homeVault();
    const { requestId } = await knocking(url, ['--operator', '--name', 'second']);
    expect((await laptop.run(`devices approve ${requestId}`)).stderr).toContain(
      'second now has control: full control of this gateway',
    );
  });

  test.skipIf(lacks('shells'))('on a terminal `devices approve` asks before it gives control', async () => {
    const { laptop, url } = await homeVault();
    const { requestId } = await knocking(url, ['--operator']);
    const session = laptop.terminal(`devices approve ${requestId}`);
    await session.says(/Full control[\s\S]*give it control of the gateway\? \[y\/N\]/);
    session.type('');
    await session.exited;
    expect(await pending(laptop)).toHaveLength(1);
  });
});

test('joining one’s own gateway, by any address or by an invite, adds no second member', async () => {
  const { laptop, url } = await homeVault();
  for (const where of [url, (await forwarder(url)).url, (await laptop.json('invite')).link])
    expect(await laptop.ok(`join ${where} --timeout 2`)).toContain('this machine’s own gateway');
  expect(await laptop.json('devices list')).toMatchObject({
    pending: [],
    paired: [{ approvedVia: 'local' }],
  });
});

describe('a browser that signs in again', () => {
  test('has what the new link gives, and no more', async () => {
    const { laptop, url } = await homeVault();
    const admin = await signIn(url, (await laptop.json('open')).link);
    const phone = await signIn(url, (await laptop.json('open --phone')).link, admin);
    expect(await outcome(phone.call('audit.list'))).toBe('MISSING_SCOPE');
  });

  test('leaves an older copy of its cookie worthless', async () => {
    const { laptop, url } = await homeVault();
    const copied = await signIn(url, (await laptop.json('open --phone')).link);
    await signIn(url, (await laptop.json('open')).link, copied);
    expect(await outcome(copied.call('audit.list'))).toBe(401);
  });
});

describe('a phone with no passkey', () => {
  async function withPhone(flags = '') {
    const scene = await homeVault();
    return {
      ...scene,
      phone: await signIn(scene.url, (await scene.laptop.json(`open --phone${flags}`)).link),
    };
  }

  test('hands out `default` and nothing else', async () => {
    const { phone, url } = await withPhone();
    const { requestId } = await knocking(url);
    expect(await outcome(phone.call('invites.create', { collections: ['prod'] }))).toBe('FORBIDDEN');
    expect(await outcome(phone.call('device.pair.approve', { requestId, collections: ['prod'] }))).toBe(
      'FORBIDDEN',
    );
    expect((await phone.call('requests.list')).collections).toEqual(['default']);
    expect((await phone.call('device.pair.approve', { requestId })).vault.collections).toEqual(['default']);
  });

  test('hands out just the collections that its link names', async () => {
    const { phone, url } = await withPhone(' --collection prod');
    const { requestId } = await knocking(url);
    expect(await outcome(phone.call('invites.create', { collections: ['prod'] }))).toBe('ok');
    expect((await phone.call('device.pair.approve', { requestId })).vault.collections).toEqual([]);
  });

  test('cannot rename the owner’s machine, as a device or as a node', async () => {
    const { phone, laptop } = await withPhone();
    const { deviceId } = await laptop.json('identity');
    expect(await outcome(phone.call('device.pair.rename', { deviceId, label: 'x' }))).toBe('FORBIDDEN');
    expect(await outcome(phone.call('node.rename', { nodeId: deviceId, displayName: 'x' }))).toBe(
      'FORBIDDEN',
    );
  });

  test('can pause pairing, and cannot resume it', async () => {
    const { phone } = await withPhone();
    expect(await outcome(phone.call('settings.set', { pairingPaused: true }))).toBe('ok');
    expect(await outcome(phone.call('settings.set', { pairingPaused: false }))).toBe('PASSKEY_REQUIRED');
  });
});

test('a revoked operator that joins again as a node reads its secrets, and is told that it is a node', async () => {
  const { laptop, url } = await homeVault();
  const second = await joined(url, laptop, 'second', { as: ['--operator'] });
  await laptop.ok('devices revoke second --yes');
  await second.join(url, laptop);
  expect((await second.run('devices list')).stderr).toContain('joined that gateway as a node');
  expect(await second.ok('run -- printenv A')).toBe('one\n');
});

test('joining makes that gateway the current one, unless this machine’s own is in use', async () => {
  const [{ laptop, url }, other] = [await homeVault(), await homeVault()];
  const withApp = machine();
  await withApp.gateway();
  await withApp.join(url, laptop);
  expect(await withApp.ok('run -- printenv A')).toBe('one\n');
  await other.laptop.join(url, laptop);
  expect((await other.laptop.json('status')).name).toBe('This machine');
});

test.skipIf(lacks('shells'))(
  '`rm --purge` does not delete a value that was stored while it asked',
  async () => {
    const { laptop } = await homeVault();
    const session = laptop.terminal('vault rm A --purge');
    await session.says(/for good\?/);
    await laptop.ok('vault set A', 'newer');
    session.type('y');
    expect((await session.exited).stdout).toContain('Somebody else changed A');
    expect(await laptop.ok('vault get A')).toBe('newer');
  },
);
