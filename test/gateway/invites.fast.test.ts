import { decodeJwt, SignJWT, UnsecuredJWT } from 'jose';
import { expect, test } from 'vitest';
import { join } from '../../main/agent/join';
import { TIMES } from '../../main/protocol/limits';
import { readDestination } from '../../main/protocol/pairing/links';
import { filesHolding, outcome } from '../support/basics';
import { TestClock } from '../support/clock';
import { newAgeKey, newProfile, operatorOf, read, SHARED, testGateway } from '../support/gateway';
import { connect, http, newKeys } from '../support/wire';

const init = (g, json = {}, token = SHARED) =>
  http(`${g.url}/api/auth/pair-init`, { json, headers: token ? { authorization: `Bearer ${token}` } : {} });
const complete = async (g, token, more) =>
  http(`${g.url}/api/auth/pair-complete`, {
    json: { token, devicePubkey: (await newAgeKey()).ageRecipient, capabilities: ['x'], ...more },
  });

test.each([
  ['no token', 401, {}, ''],
  ['a wrong token', 401, {}, 'wrong'],
  ['a negative lifetime', 400, { ttl: -1 }, SHARED],
])('pair-init with %s is answered %i', async (_, status, json, token) => {
  expect(await init(await testGateway(), json, token)).toMatchObject({ status });
});

test('pair-init gives a pairing JWT of ten minutes at most that names its issuer, and stores none of it', async () => {
  const g = await testGateway();
  const { token, expiresAt } = (await init(g, { ttl: 86_400 })).body;
  const claims = decodeJwt(token);
  expect(claims).toMatchObject({
    kind: 'pairing',
    invite: g.profile.identities.find('local').publicKey,
    exp: claims.iat + 600,
  });
  expect(Math.floor(Date.parse(expiresAt) / 1000) - claims.exp).toBeLessThanOrEqual(1);
  expect(filesHolding(g.stateDir, token, claims.jti)).toEqual([]);
});

test('an invite is 410 once used, expired or cancelled', async () => {
  const g = await testGateway({ clock: new TestClock() });
  const [used, cancelled, expired] = [
    await g.call('invites.create'),
    await g.call('invites.create'),
    await g.call('invites.create', { ttl: 60 }),
  ];
  const { body } = await complete(g, used.token);
  expect(decodeJwt(body.deviceJWT)).toMatchObject({ kind: 'device', sub: body.deviceId });
  await g.call('invites.cancel', { inviteId: cancelled.inviteId.slice(0, 8) });
  expect((await g.call('invites.list')).invites).toMatchObject([{ inviteId: expired.inviteId }]);

  g.clock.jump(61_000);
  for (const [state, { token }] of Object.entries({ used, cancelled, expired }))
    expect((await complete(g, token)).status, `the ${state} invite`).toBe(410);
});

const inviteClaims = async (g) => decodeJwt((await g.call('invites.create')).token);

test.each([
  [
    'an invite signed with another key',
    async (g) =>
      new SignJWT(await inviteClaims(g)).setProtectedHeader({ alg: 'HS256' }).sign(new Uint8Array(32)),
  ],
  ['an unsigned invite', async (g) => new UnsecuredJWT(await inviteClaims(g)).encode()],
  ['a device’s token', async (g) => (await g.plain()).deviceJWT],
  ['a sign-in token', async (g) => (await g.call('browsers.invite', { as: 'admin' })).link.split('=')[1]],
  ['junk', () => 'junk'],
])('redeeming %s is answered 401', async (_, tokenOf) => {
  const g = await testGateway();
  expect(await complete(g, await tokenOf(g))).toMatchObject({ status: 401 });
});

test('redeeming an invite with a malformed age key is answered 400', async () => {
  const g = await testGateway();
  const { token } = await g.call('invites.create');
  expect(await complete(g, token, { devicePubkey: 'age1nonsense' })).toMatchObject({ status: 400 });
});

test('of many racing redemptions exactly one wins', async () => {
  const g = await testGateway();
  const { token } = await g.call('invites.create');
  const statuses = (await Promise.all(Array.from({ length: 30 }, () => complete(g, token)))).map(
    ({ status }) => status,
  );
  expect(statuses.sort()).toEqual([200, ...Array(29).fill(410)]);
  expect(await g.paired()).toHaveLength(1);
});

test('when storage fails the answer is 500, and the token is not spent', async () => {
  const g = await testGateway();
  const { token } = await g.call('invites.create');
  const { schema } = g.hub.database.sql;
  await schema.alterTable('audit').renameTo('away').execute();
  expect((await complete(g, token)).status).toBe(500);
  expect(await g.paired()).toEqual([]);
  await schema.alterTable('away').renameTo('audit').execute();
  expect((await complete(g, token)).status).toBe(200);
});

test('an invite link pins the gateway and hands over its collections, and a lost reply costs nothing', async () => {
  const g = await testGateway({ lan: true });
  const vault = await g.setUpVault({ A: 'in default' });
  await vault.set('work', [{ name: 'B', value: Buffer.from('at work') }]);
  const destination = {
    ...readDestination((await g.call('invites.create', { collections: ['work'] })).link),
    url: g.lanUrl,
  };
  expect(destination).toMatchObject({
    pin: g.hub.network.view().pin,
    ownerKey: g.hub.settings.current.ownerKey,
  });

  const profile = newProfile();
  const joined = await join(profile, destination, { role: 'node' });
  expect(joined.vault.collections).toEqual(['work']);
  expect(await read(await (await operatorOf(profile)).vault(), 'B')).toBe('at work');
  await profile.drop(joined.connection, 'node');
  expect((await join(profile, destination, { role: 'node' })).deviceId).toBe(joined.deviceId);
  expect(await outcome(join(newProfile(), destination, { role: 'node' }))).toBe('INVITE_SPENT');
  expect(await g.pending()).toEqual([]);
});

test('naming a member’s age key gains an invited stranger nothing', async () => {
  const g = await testGateway();
  await g.setUpVault({ A: 'secret' });
  const devicePubkey = g.profile.identities.find('local').ageRecipient;
  expect((await complete(g, (await g.call('invites.create')).token, { devicePubkey })).body.error.code).toBe(
    'VAULT_RULE',
  );
  const { body } = await complete(g, (await g.call('invites.create', { collections: [] })).token, {
    devicePubkey,
  });
  const wire = await connect(g.url, { auth: { token: body.deviceJWT } });
  expect(
    await outcome(
      wire.call('vault.fetch', { collection: 'default', epoch: 1, recipient: devicePubkey, entries: [] }),
    ),
  ).toBe('VAULT_NO_ACCESS');
  await g.call('device.pair.remove', { deviceId: body.deviceId });
  expect((await g.call('vault.recipients')).recipients.filter(({ revoked_at }) => revoked_at)).toEqual([]);
});

/** An invite from an operator that may only pair. */
async function approversInvite() {
  const g = await testGateway({ clock: new TestClock() });
  const issuer = await g.admit({ role: 'operator', scopes: ['operator.pairing'] });
  return { g, issuer, token: (await issuer.call('invites.create')).token };
}

test('an invite names the key of the operator that issued it', async () => {
  const { issuer, token } = await approversInvite();
  expect(decodeJwt(token).invite).toBe(issuer.keys.publicKey);
});

test('an invite admits only a node, and with no command that its issuer could not approve', async () => {
  const { g, token } = await approversInvite();
  expect((await g.knock({ role: 'operator', auth: { bootstrapToken: token } })).code).toBe(
    'AUTH_BOOTSTRAP_TOKEN_INVALID',
  );
  expect(
    (
      await connect(g.url, {
        keys: newKeys(),
        commands: ['system.run'],
        auth: { bootstrapToken: token },
      })
    ).code,
  ).toBe('ok');
  await expect
    .poll(async () => (await g.call('node.pair.list')).pending)
    .toMatchObject([{ commands: ['system.run'] }]);
});

test('an invite dies with its issuer', async () => {
  const { g, issuer, token } = await approversInvite();
  await g.call('device.pair.remove', { deviceId: issuer.id });
  expect((await complete(g, token)).status).toBe(410);
  g.clock.jump(TIMES.pairingToken);
  expect((await g.call('invites.list')).invites).toEqual([]);
});
