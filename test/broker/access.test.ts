// Who may use a key, and how that ends.

import { describe, expect, test, vi } from 'vitest';
import { bindingFor } from '../../main/broker/bind';
import { bind, unbind } from '../../main/client/owner/bindings';
import { protect, protectable } from '../../main/client/owner/protect';
import { describeProtection } from '../../main/presentation/protection';
import { HOUR, MINUTE } from '../../main/protocol/limits';
import { BINDINGS_DOCUMENT } from '../../main/vault/document-names';
import { signDocument } from '../../main/vault/documents';
import { secretEnvironment } from '../../main/vault/reader/environment';
import { lacks, outcome } from '../support/basics';
import { TestClock } from '../support/clock';
import {
  forwarder,
  newProfile,
  operatorOf,
  read,
  revokeFrom,
  secrets,
  testGateway,
} from '../support/gateway';
import { machine } from '../support/processes';
import { brokered, KEY } from '../support/provider';

const PLACE = { collection: 'default', name: 'API_KEY' };
const accessOf = async (g, { deviceId }) => (await g.call('devices.find', { id: deviceId })).vault;
const listBindings = async (owner) => (await owner.vault()).bindings();
const grantUse = async (owner, device, use) =>
  (await owner.vault()).setAccess(device, { collections: [], use });
const revokeUse = async (owner, id) =>
  (await owner.vault()).setAccess(await owner.call('devices.find', { id }), {
    collections: [],
    none: ['default'],
  });

describe.skipIf(lacks('shells'))('use', () => {
  test('makes no recipient, and gives nothing to fetch', async () => {
    const { g, pi } = await brokered();
    const { ageRecipient: recipient } = pi.profile.identities.list()[0];
    expect(pi.access).toMatchObject({ collections: [], use: ['default'] });
    expect(g.hub.vault.store.state.recipients.has(recipient)).toBe(false);
    const fetch = (await operatorOf(pi.profile)).call('vault.fetch', {
      collection: 'default',
      epoch: 1,
      recipient,
      entries: [],
    });
    expect(await outcome(fetch)).toBe('VAULT_NO_ACCESS');
  });

  test.each([
    ['a revoke', ({ g, pi }) => g.call('device.pair.remove', { deviceId: pi.deviceId }), 401],
    ['taking the use back', ({ owner, pi }) => revokeUse(owner, pi.deviceId), 403],
    ['a pause', ({ g, pi }) => g.call('broker.limit', { deviceId: pi.deviceId, paused: true }), 403],
    ['unbinding', ({ owner }) => unbind(owner, PLACE), 403],
    ['removing the secret', ({ vault }) => vault.remove('default', 'API_KEY'), 403],
  ])(
    '%s cuts an open stream before it returns, refuses the next request, and exposes nothing',
    async (_, end, status) => {
      const b = await brokered();
      let events;
      b.api.handle = (_request, response) => {
        events = response;
        response.write('before');
      };
      const response = await b.open();
      await end(b);
      events.write('after');
      let text = '';
      await expect(
        response.forEach((chunk) => {
          text += chunk;
        }),
      ).rejects.toThrow('aborted');
      expect(text).not.toContain('after');
      await expect.poll(() => events.destroyed).toBe(true);
      expect((await b.call()).status).toBe(status);
      expect(b.api.seen).toHaveLength(1);
      expect((await b.g.call('vault.exposed', {})).secrets).toEqual([]);
    },
  );

  test('a changed value applies to the next request', async () => {
    const { call, api, vault } = await brokered();
    await call();
    await vault.set('default', secrets({ API_KEY: 'the-next-key' }));
    await call();
    expect(api.seen.map(({ headers }) => headers.authorization)).toEqual([
      `Bearer ${KEY}`,
      'Bearer the-next-key',
    ]);
  });

  test('is logged with its facts, and with no path, query or body', async () => {
    const { call, g, api, pi } = await brokered();
    await call('/a-path?a-query', { body: 'a-body' });
    await expect
      .poll(async () => (await g.call('broker.log', {})).entries)
      .toEqual([
        {
          id: 1,
          at: expect.any(Number),
          deviceId: pi.deviceId,
          displayName: 'pi',
          ...PLACE,
          host: `localhost:${api.port}`,
          method: 'POST',
          status: 200,
          sentBytes: 6,
          receivedBytes: 5,
        },
      ]);
    expect((await g.call('broker.hours', { hours: 2 })).requests.sort()).toEqual([0, 1]);
    const other = await operatorOf((await g.member()).profile);
    expect((await other.call('broker.log', { deviceId: pi.deviceId })).entries).toEqual([]);
  });

  test('stops while it cannot be logged', async () => {
    const { call, g } = await brokered();
    await call();
    const full = vi.spyOn(g.hub.database, 'write').mockRejectedValue(new Error('disk full'));
    await expect.poll(async () => (await call()).body?.error.message).toContain('cannot write its log');
    full.mockRestore();
    await expect.poll(async () => (await call()).status).toBe(200);
  });

  test('is capped by the hour, across a restart of the gateway', async () => {
    const clock = new TestClock();
    const { call, g, pi } = await brokered({ gateway: { clock } });
    await g.call('broker.limit', { deviceId: pi.deviceId, perHour: 2 });
    expect((await Promise.all([call(), call(), call()])).map(({ status }) => status).sort()).toEqual([
      200, 200, 429,
    ]);
    await g.restart();
    await expect.poll(call).toMatchObject({ status: 429, headers: { 'retry-after': expect.any(String) } });
    clock.jump(HOUR + 2 * MINUTE);
    await expect.poll(async () => (await call()).status).toBe(200);
  });

  test('says why while the gateway is stopped, asleep or blind, and sends nothing', async () => {
    let path;
    const via = async ({ url }) => {
      path = await forwarder(url);
      return path.url;
    };
    const { call, g, api, faults } = await brokered({ gateway: { via } });
    await call();
    path.stalled = true;
    expect(await call()).toMatchObject({ status: 503, text: expect.stringContaining('asleep') });
    path.stalled = false;
    await g.stop();
    expect(await call()).toMatchObject({
      status: 503,
      text: expect.stringContaining('asleep or out of reach'),
    });
    await g.start({ blind: true });
    expect(await call()).toMatchObject({ status: 503, text: expect.stringContaining('blind') });
    expect(faults.map(({ message }) => message).join()).toMatch(/asleep.*blind/);
    expect(api.seen).toHaveLength(1);
    expect(Buffer.concat(path.traffic).includes(KEY)).toBe(false);
    await g.restart();
    await expect.poll(async () => (await call()).status).toBe(200);
  });

  test('does not come back with a revoked machine that is let in again', async () => {
    const { g, pi } = await brokered();
    await g.call('device.pair.remove', { deviceId: pi.deviceId });
    const again = await g.member({ profile: pi.profile, collections: [] });
    expect(again.deviceId).toBe(pi.deviceId);
    expect(await accessOf(g, again)).toEqual({ collections: [], waiting: false });
  });

  test('goes on beside Read, which never shows a protected key, and ends when that is taken back', async () => {
    const { g, pi, vault } = await brokered();
    const device = await g.call('devices.find', { id: pi.deviceId });
    await vault.grant(device, ['default']);
    expect(await accessOf(g, pi)).toEqual({ collections: ['default'], use: ['keys'], waiting: false });
    expect((await secretEnvironment((await pi.vault()).member, {})).variables).toEqual({});
    await vault.revoke(device.ageRecipient, 'default');
    expect(await accessOf(g, pi)).toEqual({ collections: [], waiting: false });
  });

  test('in place of Read re-keys, and what could be read is exposed', async () => {
    const g = await testGateway();
    await g.setUpVault({ API_KEY: KEY });
    const [reader, owner] = [await g.member({ name: 'reader' }), await operatorOf(newProfile(g.profile.env))];
    const { held } = await grantUse(owner, await g.call('devices.find', { id: reader.deviceId }), [
      'default',
    ]);
    expect(held.collections).toEqual(['default']);
    expect(await accessOf(g, reader)).toEqual({ collections: [], use: ['default'], waiting: false });
    expect((await g.call('vault.exposed', {})).secrets).toMatchObject([PLACE]);
  });

  test('a revoked owner’s bindings and grants go, and the other owners’ stay', async () => {
    const { g, owner, vault, call } = await brokered();
    await vault.set('default', secrets({ HF_TOKEN: 'another' }));
    const [guest, accomplice] = [
      await g.member({ role: 'operator', name: 'guest', collections: [] }),
      await g.member({ collections: [] }),
    ];
    await vault.grant(await g.call('devices.find', { id: guest.deviceId }), [], true);
    const theirs = await operatorOf(guest.profile);
    await bind(theirs, bindingFor('default', 'HF_TOKEN'));
    await grantUse(theirs, await g.call('devices.find', { id: accomplice.deviceId }), ['default']);
    expect((await accessOf(g, accomplice)).use).toEqual(['default']);
    await revokeFrom(owner, guest.deviceId);
    expect((await listBindings(owner)).map(({ name }) => name)).toEqual(['API_KEY']);
    expect((await accessOf(g, accomplice)).use).toBeUndefined();
    expect((await call()).status).toBe(200);
  });

  test('a binding that its named signer did not sign gives nothing, on the device or at the gateway', async () => {
    const { g, pi, call } = await brokered();
    const { store, owner: key } = g.hub.vault;
    const honest = store.documents.read(BINDINGS_DOCUMENT);
    const content = honest.content.map((one) => ({ ...one, text: one.text.replace('API_URL', 'OTHER_URL') }));
    await g.call('vault.commit', {
      keys: [],
      files: [],
      documents: [signDocument(store.state, key, BINDINGS_DOCUMENT, honest, content)],
    });
    expect((await secretEnvironment((await pi.vault()).member, {})).unbound).toEqual(['API_KEY']);
    expect((await call()).status).toBe(403);
  });

  test('a binding moves with its secret, and goes with a purge', async () => {
    const { owner, vault } = await brokered();
    const to = { collection: 'other', name: 'RENAMED' };
    await vault.move([{ from: PLACE, to }]);
    to.collection = 'other-keys';
    expect(await listBindings(owner)).toMatchObject([to]);
    await vault.remove(to.collection, to.name, true);
    await vault.set(to.collection, secrets({ RENAMED: 'for something else' }));
    expect(await listBindings(owner)).toEqual([]);
  });

  test('a phone hands out the use of only those collections that it may hand out', async () => {
    const { g, vault } = await brokered();
    await vault.set('prod', secrets({ P: 'two' }));
    const phone = await (await g.browser()).link();
    expect(await outcome(phone.call('invites.create', { collections: [], use: ['prod'] }))).toBe('FORBIDDEN');
    const { requestId } = await g.knock();
    expect(await outcome(phone.call('device.pair.approve', { requestId, use: ['prod'] }))).toBe('FORBIDDEN');
  });
});

test('protecting keys says who has read them, and turns their readers into users', async () => {
  const g = await testGateway();
  await g.setUpVault({ ANTHROPIC_API_KEY: 'one', GITHUB_TOKEN: 'two', DB_URL: 'three' });
  const [pi, idle] = [await g.member({ name: 'pi' }), await g.member({ name: 'idle' })];
  await read(await pi.vault(), 'GITHUB_TOKEN');
  const owner = await operatorOf(newProfile(g.profile.env));
  const plan = await protectable(owner, 'default');
  expect(describeProtection(plan).join('\n')).toMatch(
    /pi has already read GITHUB_TOKEN\..*idle could have read ANTHROPIC_API_KEY/s,
  );
  await protect(owner, plan);
  const { variables, brokered: bound } = await secretEnvironment((await idle.vault()).member, {});
  expect(variables).toEqual({ DB_URL: 'three' });
  expect([...bound.keys()]).toEqual(['ANTHROPIC_API_KEY', 'GITHUB_TOKEN']);
});

describe('a protected key', () => {
  async function protectedKeys(more = {}) {
    const g = await testGateway();
    const vault = await g.setUpVault({ ANTHROPIC_API_KEY: 'one', ...more });
    const earlier = await g.member({ name: 'earlier' });
    const owner = await operatorOf(newProfile(g.profile.env));
    await protect(owner, await protectable(owner, 'default'));
    const exposedBy = async ({ deviceId }) => {
      await revokeFrom(owner, deviceId);
      return (await g.call('vault.exposed', { deviceId })).secrets.map(({ name }) => name);
    };
    return { g, vault, owner, earlier, exposedBy };
  }

  test('is exposed by a machine that could read it before, and not by one that joins afterwards', async () => {
    const { g, earlier, exposedBy } = await protectedKeys();
    expect(await exposedBy(await g.member({ name: 'later', use: ['keys'] }))).toEqual([]);
    expect(await exposedBy(earlier)).toEqual(['ANTHROPIC_API_KEY']);
  });

  test('stays out of `default` when it is set or imported again', async () => {
    const { g, vault, earlier } = await protectedKeys();
    const laptop = machine({ env: g.profile.env });
    await laptop.ok('vault set ANTHROPIC_API_KEY', 'two');
    expect(await read(vault, 'ANTHROPIC_API_KEY', 'keys')).toBe('two');
    await laptop.ok('vault import -', 'ANTHROPIC_API_KEY=three\nPORT=1\n');
    expect(await read(vault, 'ANTHROPIC_API_KEY', 'keys')).toBe('three');
    expect((await secretEnvironment((await earlier.vault()).member, {})).variables).toEqual({ PORT: '1' });
  });

  test('is never one whose own base URL is in the vault', async () => {
    const { owner } = await protectedKeys({
      OPENAI_API_KEY: 'two',
      OPENAI_BASE_URL: 'https://other.example',
    });
    expect((await listBindings(owner)).map(({ name }) => name)).toEqual(['ANTHROPIC_API_KEY']);
  });
});

describe('a restore of a backup from before a use was taken back', () => {
  async function restored(...flags) {
    const g = await testGateway();
    await g.setUpVault({ A: 'one' });
    const [lost, paused] = [
      await g.member({ name: 'lost', use: ['default'] }),
      await g.member({ name: 'paused', use: ['default'] }),
    ];
    const laptop = machine({ env: g.profile.env });
    await laptop.ok('backup then.age');
    await revokeUse(await operatorOf(newProfile(g.profile.env)), lost.deviceId);
    await g.call('broker.limit', { deviceId: paused.deviceId, paused: true });
    await g.stop();
    const { stderr } = await laptop.run(['restore', 'then.age', '--yes', ...flags], g.recovery.ageIdentity);
    await g.start();
    return { stderr, lost: await accessOf(g, lost), paused: await accessOf(g, paused) };
  }

  test('names the machines that have it again', async () => {
    const { stderr, lost } = await restored();
    expect(stderr).toMatch(/lost was revoked after.*paused was revoked after|paused was.*lost was/s);
    expect(lost.use).toEqual(['default']);
  });

  test('with --keep-revoked gives it back to none', async () => {
    const { lost, paused } = await restored('--keep-revoked');
    expect({ use: lost.use, paused: paused.paused }).toEqual({ use: undefined, paused: true });
  });
});
