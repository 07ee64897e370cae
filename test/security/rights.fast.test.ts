// Rights do not grow by accident, and ordinary sequences end well.
import { describe, expect, test } from 'vitest';
import { outcome } from '../support/basics';
import { forwarder } from '../support/gateway';
import { homeVault, knocking, signIn } from '../support/households';

const pending = async (owner) => (await owner.json('devices list')).pending;

describe('asking for control', () => {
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
