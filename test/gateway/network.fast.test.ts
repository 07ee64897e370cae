import { connect as connectSocket } from 'node:net';
import { expect, test } from 'vitest';
import { join } from '../../main/agent/join';
import { dial } from '../../main/client/control/handshake';
import { ownerSocketPath } from '../../main/platform/paths';
import { DAY } from '../../main/protocol/limits';
import { readDestination } from '../../main/protocol/pairing/links';
import { outcome } from '../support/basics';
import { TestClock } from '../support/clock';
import { newProfile, relayTo, SHARED, testGateway } from '../support/gateway';
import { connect, http, newKeys } from '../support/wire';

test('a TLS relay with another key gets neither a token nor a pairing, by any way in', async () => {
  const g = await testGateway({ lan: true });
  const relay = await relayTo(g);
  const options = { role: 'node', onWaiting: () => expect.unreachable() };
  expect(await outcome(join(newProfile(), { url: relay.url }, options))).toBe('CERTIFICATE_MISMATCH');
  expect(await outcome(join(newProfile(), { url: relay.url }, { ...options, code: true }))).toBe(
    'CERTIFICATE_MISMATCH',
  );
  expect(relay.traffic.join('')).toContain('device_key');

  relay.traffic.length = 0;
  const invite = readDestination((await g.call('invites.create')).link);
  expect(await outcome(join(newProfile(), { ...invite, url: relay.url }, options))).toBe(
    'CERTIFICATE_MISMATCH',
  );
  expect(await outcome(join(newProfile(), { ...invite, url: relay.url, pin: undefined }, options))).toBe(
    'CERTIFICATE_UNTRUSTED',
  );
  const withShared = newProfile();
  withShared.lend(withShared.connections.at(relay.url), 'shared', SHARED);
  expect(await outcome(dial(withShared, withShared.connections.at(relay.url), { role: 'operator' }))).toBe(
    'CERTIFICATE_UNTRUSTED',
  );
  expect(relay.traffic).toEqual([]);
  expect(await g.pending()).toEqual([]);
  expect(await g.paired()).toEqual([]);
});

test('a relay cannot strip the signed certificate from a handshake, nor pass a member off as a plain client', async () => {
  const g = await testGateway();
  const { profile } = await g.member();
  const identity = await profile.identities.load(profile.connections.current().endpoint);
  expect((await connect(g.url, { keys: { ...identity, id: identity.deviceId } })).code).toBe(
    'DEVICE_AUTH_SIGNATURE_INVALID',
  );
  expect(
    (await connect(g.url, { keys: newKeys(), clawdia: { ageRecipient: identity.ageRecipient } })).code,
  ).toBe('DEVICE_AUTH_SIGNATURE_INVALID');
});

test('a certificate is renewed with the same key, so pins hold', async () => {
  const g = await testGateway({ lan: true, clock: new TestClock() });
  const before = g.hub.network.view();
  g.clock.jump(750 * DAY);
  await g.restart();
  expect(g.hub.network.view().pin).toBe(before.pin);
  expect(g.hub.network.view().fingerprint).not.toBe(before.fingerprint);
});

const publicGateway = () => testGateway({ publicUrl: 'https://gw.example.net' });

test.each([
  [{ host: 'evil.example' }, 403],
  [{ origin: 'https://evil.example' }, 403],
  [{ origin: 'null' }, 403],
  [{ origin: 'http://127.0.0.1:1' }, 403],
  [{ host: 'gw.example.net', origin: 'https://gw.example.net' }, 200],
  [{ host: 'localhost:9' }, 200],
])('a request with the headers %j is answered %i', async (headers, status) => {
  const g = await publicGateway();
  expect(await http(`${g.url}/healthz`, { headers })).toMatchObject({ status });
});

test('a WebSocket from a foreign origin is refused', async () => {
  const g = await publicGateway();
  await expect(
    connect(g.url, { keys: newKeys(), socket: { origin: 'https://evil.example' } }),
  ).rejects.toThrow('403');
});

test('the owner’s socket takes nothing from a proxy', async () => {
  const g = await publicGateway();
  const status = async (headers, options) => (await http(`${g.url}/healthz`, { headers, ...options })).status;
  const overSocket = { agent: undefined, createConnection: () => connectSocket(ownerSocketPath(g.stateDir)) };
  expect(await status({}, overSocket)).toBe(200);
  expect(await status({ 'x-forwarded-for': '10.0.0.1' }, overSocket)).toBe(403);
});

test('the public URL is the OAuth issuer', async () => {
  const g = await publicGateway();
  expect(
    (await http(`${g.url}/.well-known/oauth-authorization-server`, { headers: { host: 'gw.example.net' } }))
      .body.issuer,
  ).toBe('https://gw.example.net');
});

test('an invite link names the public URL, with no pin', async () => {
  const g = await publicGateway();
  expect(readDestination((await g.call('invites.create')).link)).toMatchObject({
    url: 'https://gw.example.net',
    pin: undefined,
  });
});

test('a trusted proxy is believed about the client, as far back as the first untrusted address', async () => {
  const g = await testGateway({ trustedProxies: ['127.0.0.0/8'] });
  await g.knock({ socket: { headers: { 'x-forwarded-for': '1.1.1.1, 203.0.113.7, 127.0.0.2' } } });
  expect(await g.pending()).toMatchObject([{ remoteIp: '203.0.113.7' }]);
});

test('plain HTTP through a trusted proxy is refused', async () => {
  const g = await testGateway({ trustedProxies: ['127.0.0.0/8'] });
  expect((await http(`${g.url}/healthz`, { headers: { 'x-forwarded-proto': 'http' } })).body.error.code).toBe(
    'TLS_REQUIRED',
  );
});
