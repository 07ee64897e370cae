import { createServer } from 'node:http';
import * as openid from 'openid-client';
import { expect, onTestFinished, test } from 'vitest';
import { joinByCode } from '../../main/agent/join-by-code';
import { LIMITS, TIMES } from '../../main/protocol/limits';
import { DEVICE_GRANT } from '../../main/protocol/pairing/user-code';
import { filesHolding, outcome } from '../support/basics';
import { TestClock } from '../support/clock';
import { newProfile, testGateway } from '../support/gateway';
import { connect, http } from '../support/wire';

const begin = async (g, more) =>
  (await http(`${g.url}/oauth/device_authorization`, { form: { client_id: 'clawdia', ...more } })).body;
async function poll(g, { device_code }) {
  const { body } = await http(`${g.url}/oauth/token`, {
    form: { grant_type: DEVICE_GRANT, client_id: 'clawdia', device_code },
  });
  return body.error ?? body.token_type;
}
const decide = async (g, verb, { user_code }) =>
  g.call(`device.pair.${verb}`, { requestId: (await g.call('requests.find', { id: user_code })).requestId });

test('the metadata has no empty list, as RFC 8414 §3.2 requires', async () => {
  const { body } = await http(`${(await testGateway()).url}/.well-known/oauth-authorization-server`);
  expect(body.grant_types_supported).toEqual([DEVICE_GRANT]);
  expect(Object.keys(body).filter((name) => body[name].length === 0)).toEqual([]);
});

test('unmodified openid-client completes the grant, and gets a device token with no vault access', async () => {
  const g = await testGateway();
  await g.setUpVault({ A: 'secret' });
  const config = await openid.discovery(new URL(g.url), 'clawdia', undefined, openid.None(), {
    algorithm: 'oauth2',
    execute: [openid.allowInsecureRequests],
  });
  const grant = await openid.initiateDeviceAuthorization(config, {});
  expect(grant.user_code).toMatch(/^[BCDFGHJKLMNPQRSTVWXZ]{4}-[BCDFGHJKLMNPQRSTVWXZ]{4}$/);
  expect(grant.verification_uri_complete).toBe(`${grant.verification_uri}?user_code=${grant.user_code}`);
  const polling = openid.pollDeviceAuthorizationGrant(config, grant);
  await decide(g, 'approve', grant);
  const { access_token: token } = await polling;

  expect((await connect(g.url, { auth: { token } })).hello.auth.role).toBe('node');
  expect(
    (await http(`${g.url}/api/vault`, { headers: { authorization: `Bearer ${token}` } })).body.error.code,
  ).toBe('VAULT_NO_ACCESS');
  expect((await g.call('vault.recipients')).recipients).toHaveLength(2);
  expect(filesHolding(g.stateDir, grant.device_code, token)).toEqual([]);
});

test('the first poll is never slowed, and each slow_down adds five seconds for good', async () => {
  const g = await testGateway({ clock: new TestClock() });
  const grant = await begin(g);
  const after = (seconds) => {
    g.clock.jump(seconds * 1000);
    return poll(g, grant);
  };
  expect(grant.interval).toBe(1);
  expect(await after(0)).toBe('authorization_pending');
  expect(await after(0)).toBe('slow_down');
  expect(await after(5)).toBe('slow_down');
  expect(await after(11)).toBe('authorization_pending');
  expect(await after(11)).toBe('authorization_pending');
  expect(await after(10)).toBe('slow_down');
  expect(await after(16)).toBe('authorization_pending');
});

/** A code that was dealt with in some way, after which the gateway restarted. */
async function codeAfter(deal) {
  const g = await testGateway({ clock: new TestClock() });
  const grant = await begin(g);
  await deal(g, grant);
  await g.restart();
  return { g, grant };
}

test('an approved code gives one token, and cannot be approved again', async () => {
  const { g, grant: approved } = await codeAfter((g, grant) => decide(g, 'approve', grant));
  expect((await Promise.all([1, 2, 3, 4].map(() => poll(g, approved)))).sort()).toEqual([
    'Bearer',
    'invalid_grant',
    'invalid_grant',
    'invalid_grant',
  ]);
  g.clock.jump(TIMES.userCode);
  expect(await outcome(decide(g, 'approve', approved))).toBe('REQUEST_APPROVED');
});

test.each([
  ['that was rejected', (g, grant) => decide(g, 'reject', grant)],
  [
    'whose device was approved and then removed',
    async (g, grant) =>
      g.call('device.pair.remove', { deviceId: (await decide(g, 'approve', grant)).device.deviceId }),
  ],
])('a code %s ends in a denial', async (_, deal) => {
  const { g, grant } = await codeAfter(deal);
  expect(await poll(g, grant)).toBe('access_denied');
});

test('an unknown device code is an invalid grant', async () => {
  const { g } = await codeAfter(() => {});
  expect(await poll(g, { device_code: 'x' })).toBe('invalid_grant');
});

test('a code that nobody decides on expires', async () => {
  const { g, grant: ignored } = await codeAfter(() => {});
  g.clock.jump(TIMES.userCode);
  expect(await poll(g, ignored)).toBe('expired_token');
  expect(await outcome(decide(g, 'approve', ignored))).toBe('REQUEST_EXPIRED');
});

const FORM = { 'content-type': 'application/x-www-form-urlencoded; charset=UTF-8' };

test.each([
  ['a JSON body', 'invalid_request', 'device_authorization', { json: { client_id: 'clawdia' } }],
  [
    'a repeated parameter',
    'invalid_request',
    'device_authorization',
    { body: 'client_id=clawdia&client_id=clawdia', headers: FORM },
  ],
  ['another client', 'invalid_client', 'device_authorization', { form: { client_id: 'other' } }],
  [
    'an unknown scope',
    'invalid_scope',
    'device_authorization',
    { form: { client_id: 'clawdia', scope: 'everything' } },
  ],
  [
    'a device key with no proof',
    'invalid_request',
    'device_authorization',
    { form: { client_id: 'clawdia', device_key: 'A'.repeat(43) } },
  ],
  [
    'another grant type',
    'unsupported_grant_type',
    'token',
    { form: { client_id: 'clawdia', grant_type: 'password' } },
  ],
  [
    'an empty device code',
    'invalid_request',
    'token',
    { form: { client_id: 'clawdia', grant_type: DEVICE_GRANT, device_code: '' } },
  ],
])('a request with %s gets the %s of RFC 6749, uncached', async (_, error, path, request) => {
  const g = await testGateway();
  expect(await http(`${g.url}/oauth/${path}`, request)).toMatchObject({
    status: 400,
    body: { error },
    headers: { 'cache-control': 'no-store' },
  });
});

test('an empty scope and an unknown parameter are ignored', async () => {
  const g = await testGateway();
  expect(await begin(g, { scope: '', unknown: 'ignored' })).toMatchObject({
    user_code: expect.stringMatching(/./),
  });
});

async function guessing() {
  const g = await testGateway({ clock: new TestClock() });
  const { user_code: code, verification_uri_complete: link } = await begin(g);
  const guesser = await g.admit({ role: 'operator', scopes: ['operator.pairing'] });
  const find = (id) => outcome(guesser.call('requests.find', { id }));
  return { g, code, link, find };
}

test.each([
  ['in lower case', ({ code }) => code.toLowerCase()],
  ['with no hyphen', ({ code }) => code.replace('-', '')],
  ['with a dash and white space', ({ code }) => ` ${code.replace('-', ' – ')}\n`],
  ['as its link', ({ link }) => link],
])('a code is taken %s', async (_, spell) => {
  const { find, ...grant } = await guessing();
  expect(await find(spell(grant))).toBe('ok');
});

test('guesses of a code in all spellings share a budget that a success does not refill', async () => {
  const { g, code, find } = await guessing();
  for (let tries = 0; tries < LIMITS.guesses; tries++) {
    expect(await find(code)).toBe('ok');
    expect(await find(['BBBB-BBBB', 'bbbbbbbb', 'bb bb bb bb'][tries % 3])).toBe('REQUEST_UNKNOWN');
  }
  expect(await find(code)).toBe('AUTH_RATE_LIMITED');
  expect((await g.call('requests.find', { id: code })).userCode).toBe(code);
  g.clock.jump(TIMES.guessWindow);
  expect(await find(code)).toBe('ok');
});

test('our client waits five seconds where no interval is given, and five more for good after a slow_down', async () => {
  const answers = ['authorization_pending', 'slow_down', 'authorization_pending', 'access_denied'];
  const server = createServer(({ url }, response) => {
    response.statusCode = url === '/oauth/token' ? 400 : 200;
    response.end(
      JSON.stringify(
        url === '/oauth/token'
          ? { error: answers.shift() }
          : {
              nonce: 'n',
              device_code: 'd',
              user_code: 'BBBB-BBBB',
              verification_uri: 'https://x/device',
              expires_in: 600,
            },
      ),
    );
  });
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  onTestFinished(() => server.close());
  const waits = [];
  const profile = newProfile(
    {},
    {
      now: Date.now,
      after(ms, action) {
        waits.push(ms);
        setImmediate(action);
        return () => {};
      },
    },
  );
  expect(
    await outcome(
      joinByCode(profile, profile.connections.at(`http://127.0.0.1:${server.address().port}`), {
        role: 'node',
        onWaiting() {},
      }),
    ),
  ).toBe('REQUEST_REJECTED');
  expect(waits).toEqual([5000, 5000, 10_000, 10_000]);
});
