import { describe, expect, test } from 'vitest';
import { enrolProof } from '../../main/protocol/wire/proofs';
import { outcome } from '../support/basics';
import { newAgeKey, testGateway } from '../support/gateway';
import { connect, http, newKeys } from '../support/wire';

const ADMIN = { role: 'operator', scopes: ['operator.admin'] };

async function withPhone() {
  const g = await testGateway();
  const browser = await g.browser();
  return { g, browser, phone: await browser.link() };
}

describe('a suspension', () => {
  test('closes every way in: a token, a signature, a new request, an invite and HTTP', async () => {
    const { g, phone } = await withPhone();
    const [node, plain] = [await g.admit(), await g.plain()];
    for (const deviceId of [node.id, plain.deviceId]) await phone.call('devices.suspend', { deviceId });
    const { token } = await g.call('invites.create');
    const reasonFor = async (ask) => (await connect(g.url, { keys: node.keys, ...ask })).code;

    expect(await node.closed).toBe(4001);
    expect({
      token: await reasonFor({ auth: { token: node.token } }),
      signature: await reasonFor({}),
      request: await reasonFor(ADMIN),
      invite: await reasonFor({ auth: { bootstrapToken: token } }),
      http: (await http(`${g.url}/api/vault`, { headers: { authorization: `Bearer ${plain.deviceJWT}` } }))
        .body.error.code,
    }).toEqual(
      Object.fromEntries(
        ['token', 'signature', 'request', 'invite', 'http'].map((way) => [way, 'DEVICE_SUSPENDED']),
      ),
    );
  });

  test('from a phone reaches a machine with full control, its invites and the browsers that it signed in', async () => {
    const { g, phone } = await withPhone();
    const laptop = await g.admit(ADMIN);
    const { token } = await laptop.call('invites.create');
    const { link } = await laptop.call('browsers.invite', { as: 'admin' });
    const { headers } = await http(`${g.url}/api/auth/sign-in`, {
      json: { token: link.split('#signin=')[1] },
      headers: { origin: g.url },
    });
    const cookie = headers['set-cookie'].map((one) => one.split(';')[0]).join('; ');
    const thief = async () => (await http(`${g.url}/api/auth/devices`, { headers: { cookie } })).status;
    await phone.call('devices.suspend', { deviceId: laptop.id });

    expect(await thief()).toBe(401);
    expect((await connect(g.url, { keys: newKeys(), auth: { bootstrapToken: token } })).code).toBe(
      'AUTH_BOOTSTRAP_TOKEN_INVALID',
    );
    expect(await outcome(phone.call('devices.unsuspend', { deviceId: laptop.id }))).toBe('MISSING_SCOPE');
    await g.call('devices.unsuspend', { deviceId: laptop.id });
    expect(await thief()).toBe(200);
  });

  test('cannot touch the gateway’s own machine, the caller, or a device that outranks a caller which is no phone', async () => {
    const { g, browser, phone } = await withPhone();
    const [admin, approver] = [
      await g.admit(ADMIN),
      await g.admit({ role: 'operator', scopes: ['operator.pairing'] }),
    ];
    const by = (caller, deviceId) => outcome(caller.call('devices.suspend', { deviceId }));
    expect({
      gateway: await by(phone, g.hub.vault.localDeviceId),
      itself: await by(phone, browser.id),
      outranked: await by(approver, admin.id),
    }).toEqual({ gateway: 'FORBIDDEN', itself: 'FORBIDDEN', outranked: 'FORBIDDEN' });
  });

  test('outlasts a restart, and can be made a revoke', async () => {
    const g = await testGateway();
    const node = await g.admit();
    await g.call('devices.suspend', { deviceId: node.id });
    await g.restart();
    expect((await node.again()).code).toBe('DEVICE_SUSPENDED');
    await g.call('device.pair.remove', { deviceId: node.id });
    expect(await g.paired()).toEqual([]);
    expect((await g.call('gateway.status')).faults).toEqual([]);
  });
});

test('an invite that is redeemed over HTTP does not let a suspended machine back in', async () => {
  const g = await testGateway();
  const [{ id, keys }, { ageRecipient }] = [await g.admit(), await newAgeKey()];
  await g.call('devices.suspend', { deviceId: id });
  const { token } = await g.call('invites.create', {});
  const device = { publicKey: keys.publicKey, signature: keys.sign(enrolProof(token, ageRecipient)) };
  const { body } = await http(`${g.url}/api/auth/pair-complete`, {
    json: { token, devicePubkey: ageRecipient, device },
  });
  expect(body.error?.code).toBe('DEVICE_SUSPENDED');
});
