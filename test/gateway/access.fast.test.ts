// Every method, route and event against every kind of credential. A new one fails here until it has a row.
import { connect as connectSocket } from 'node:net';
import { expect, test, vi } from 'vitest';
import { httpApp } from '../../main/gateway/http/app';
import { ownerSocketPath } from '../../main/platform/paths';
import { DAY } from '../../main/protocol/limits';
import { CONTRACTS } from '../../main/protocol/methods/table';
import { BROADCASTS } from '../../main/protocol/wire/events';
import { httpProof } from '../../main/protocol/wire/proofs';
import { gatewayActor } from '../../main/storage/audit';
import { outcome } from '../support/basics';
import { TestClock } from '../support/clock';
import { SHARED, testGateway } from '../support/gateway';
import { connect, http, link } from '../support/wire';

const ADMINS = 'owner shared admin console';
const READERS = `${ADMINS} read write phone`;
const APPROVERS = `${ADMINS} pairing phone`;
const WRITERS = `${ADMINS} write`;
const NODES = 'node plain plainOnLink';
const BROWSERS = 'console phone';
const ALIVE = `${ADMINS} read write pairing approvals none phone ${NODES}`.split(' ');
const DEAD = [
  'anonymous',
  'keyless',
  'expired',
  'revoked',
  'rotated',
  'expiredBrowser',
  'revokedBrowser',
  'marker',
  'invite',
  'signInLink',
  'recovery',
  'nodeToken',
];

const rows = (who, ...names) => Object.fromEntries(names.map((name) => [name, who]));

const METHOD_ROWS = {
  ...rows('owner', 'gateway.backup', 'tunnels.open', 'tunnels.keep'),
  ...rows(
    ADMINS,
    'gateway.rotateKey',
    'settings.get',
    'audit.list',
    'node.pair.repair',
    'browsers.invite',
    'invites.package',
    'devices.unsuspend',
    'vault.decline',
    'vault.stage',
    'vault.commit',
    'vault.fetchedBy',
    'broker.hours',
    'broker.limit',
  ),
  ...rows(`${ADMINS} ${NODES}`, 'vault.accessLog', 'broker.log'),
  ...rows(
    READERS,
    'gateway.status',
    'devices.page',
    'devices.find',
    'devices.added',
    'vault.recipients',
    'vault.exposed',
  ),
  ...rows(
    `${READERS} ${NODES}`,
    'health',
    'vault.log',
    'vault.fetch',
    'vault.documents',
    'vault.access',
    'vault.reportReads',
    'devices.parted',
  ),
  ...rows(`${READERS} pairing`, 'node.list', 'node.describe'),
  ...rows(
    APPROVERS,
    'settings.set',
    'requests.list',
    'requests.find',
    'invites.create',
    'invites.list',
    'invites.outcome',
    'devices.suspend',
    'invites.cancel',
    'node.rename',
  ),
  ...rows(
    APPROVERS,
    'device.pair.list',
    'device.pair.approve',
    'device.pair.reject',
    'device.pair.remove',
    'devices.revoke',
    'device.pair.rename',
    'device.token.rotate',
    'device.token.revoke',
  ),
  ...rows(
    APPROVERS,
    'node.pair.list',
    'node.pair.approve',
    'node.pair.reject',
    'node.pair.verify',
    'node.pair.remove',
  ),
  ...rows(`${APPROVERS} ${NODES}`, 'node.pair.request'),
  ...rows(NODES, 'node.pair.token', 'node.invoke.result'),
  ...rows(
    WRITERS,
    'node.invoke',
    'sessions.plan',
    'sessions.choose',
    'sessions.start',
    'sessions.ack',
    'sessions.list',
    'sessions.get',
    'sessions.output',
    'sessions.cancel',
  ),
  ...rows(
    BROWSERS,
    'passkey.status',
    'passkey.enrolOptions',
    'passkey.enrol',
    'passkey.challenge',
    'vault.offerKey',
  ),
};

const PUBLIC = [...ALIVE, ...DEAD].join(' ');
const ROUTE_ROWS = {
  ...rows(
    PUBLIC,
    'GET /healthz',
    'GET /',
    'GET /device',
    'GET /install/:sha256{[0-9a-f]{64}}',
    'GET /assets/:name{[\\w-]+\\.\\w+}',
    'GET /.well-known/oauth-authorization-server',
    'GET /api/auth/nonce',
    'GET /api/auth/identity',
    'GET /api/auth/session',
  ),
  // These take their credential in the body, and have tests of their own.
  ...rows(
    PUBLIC,
    'POST /oauth/device_authorization',
    'POST /oauth/token',
    'POST /api/auth/pair-complete',
    'POST /api/auth/recover',
    'POST /api/auth/recover-complete',
  ),
  ...rows(`${BROWSERS} expiredBrowser revokedBrowser`, 'POST /api/auth/sign-in'),
  ...rows(BROWSERS, 'POST /api/auth/renew-options', 'POST /api/auth/renew'),
  ...rows(APPROVERS, 'POST /api/auth/pair-init', 'GET /api/auth/devices', 'DELETE /api/auth/devices/:id'),
  ...rows(`${READERS} ${NODES}`, 'GET /api/vault', 'POST /api/vault/fetch'),
  ...rows(READERS, 'GET /api/vault/recipients', 'GET /metrics'),
  ...rows(ADMINS, 'POST /api/vault'),
  ...rows(
    WRITERS,
    'GET /api/sessions',
    'POST /api/sessions',
    'GET /api/sessions/:id',
    'DELETE /api/sessions/:id',
  ),
  // Last, since it ends the browsers' sessions.
  ...rows(BROWSERS, 'POST /api/auth/sign-out'),
};

const EVENT_ROWS = {
  ...rows(
    APPROVERS,
    'device.pair.requested',
    'device.pair.resolved',
    'device.pair.changed',
    'node.pair.requested',
    'node.pair.resolved',
    'invites.changed',
  ),
  ...rows(
    READERS,
    'devices.changed',
    'settings.changed',
    'vault.progress',
    'vault.changed',
    'gateway.whereabouts',
    'device.cloned',
  ),
  ...rows(WRITERS, 'sessions.changed'),
  ...rows(ADMINS, 'audit.changed', 'broker.used', 'vault.read'),
};

async function credentials() {
  const g = await testGateway({ clock: new TestClock() });
  const operator = (scopes) => g.admit({ role: 'operator', scopes });
  const admin = () => operator(['operator.admin']);
  // So many wrong tokens from one address would use up its guesses, which has a test of its own.
  vi.spyOn(g.hub.sharedTokenGuesses, 'attempt').mockImplementation((_, guess) => guess());
  const ofDevice = ({ keys, token, hello }) => ({
    keys,
    token,
    role: hello.auth.role,
    scopes: hello.auth.scopes,
  });
  const ofToken = (token) => ({ token, role: 'operator', scopes: ['operator.admin'] });
  const [expired, expiredBrowser] = [await admin(), await g.browser('admin')];
  g.clock.jump(31 * DAY);
  const [revoked, rotated, revokedBrowser, node, browser] = [
    await admin(),
    await admin(),
    await g.browser('admin'),
    await g.admit(),
    await g.browser('admin'),
  ];
  for (const { id } of [revoked, revokedBrowser]) await g.call('device.pair.remove', { deviceId: id });
  await g.call('device.token.rotate', { deviceId: rotated.id, role: 'operator' });
  const recovery = await g.hub.invites.create(gatewayActor('test'), {
    kind: 'recovery',
    scopes: ['operator.admin'],
    collections: [],
    lifetimeMs: DAY,
  });
  const all = {
    owner: {
      role: 'operator',
      socket: { createConnection: () => connectSocket(ownerSocketPath(g.stateDir)) },
    },
    shared: ofToken(SHARED),
    admin: ofDevice(await admin()),
    none: ofDevice(await operator([])),
    node: ofDevice(node),
    plain: { token: (await g.plain()).deviceJWT, role: 'node' },
    plainOnLink: { token: (await g.plain()).deviceJWT, onLink: true },
    console: { browser },
    phone: { browser: await g.browser() },
    anonymous: { role: 'operator', scopes: ['operator.admin'] },
    keyless: ofToken((await admin()).token),
    expired: ofDevice(expired),
    revoked: ofDevice(revoked),
    rotated: ofDevice(rotated),
    expiredBrowser: { browser: expiredBrowser },
    revokedBrowser: { browser: revokedBrowser },
    marker: ofToken(browser.marker),
    invite: ofToken((await g.call('invites.create')).token),
    signInLink: ofToken((await g.call('browsers.invite', { as: 'admin' })).link.split('=')[1]),
    recovery: ofToken(recovery.token),
    nodeToken: ofToken((await node.call('node.pair.token')).token),
  };
  for (const scope of ['read', 'write', 'pairing', 'approvals'])
    all[scope] = ofDevice(await operator([`operator.${scope}`]));
  expect(Object.keys(all).sort()).toEqual([...ALIVE, ...DEAD].sort());
  return { g, all };
}

async function socketFor(g, { browser, token, onLink, ...options }) {
  if (onLink) return link(`${g.url}/ws/device`, [token]);
  if (browser) return browser.link().catch(() => undefined);
  const wire = await connect(g.url, { ...options, auth: { token } });
  return wire.hello && wire;
}

const sorted = (who) => who.split(' ').sort().join(' ');
const expected = (table) =>
  Object.fromEntries(Object.entries(table).map(([name, who]) => [name, sorted(who)]));

test('every method is open to exactly the credentials of its row', async () => {
  const { g, all } = await credentials();
  const allowed = Object.fromEntries(Object.keys(CONTRACTS).map((name) => [name, []]));
  for (const [who, credential] of Object.entries(all)) {
    const socket = await socketFor(g, credential);
    expect(who).toEqual(who);
    expect(Boolean(socket)).toEqual(ALIVE.includes(who));
    for (const name of socket ? Object.keys(CONTRACTS) : []) {
      // Parameters are looked at only after access, so a complaint about them means that the caller got through.
      const message = await socket.call(name, { notAParameter: 1 }).catch((error) => error.message);
      if (message.includes(`Invalid ${name} params`)) allowed[name].push(who);
      else expect(message).toMatch(/missing scope|unauthorized role|This is only for/);
    }
  }
  expect(
    Object.fromEntries(Object.entries(allowed).map(([name, who]) => [name, who.sort().join(' ')])),
  ).toEqual(expected(METHOD_ROWS));
});

test('every route is open to exactly the credentials of its row', async () => {
  const { g, all } = await credentials();
  const routes = httpApp({})
    .routes.filter(({ method }) => method !== 'ALL')
    .map(({ method, path }) => `${method} ${path}`);
  expect(routes.sort()).toEqual(Object.keys(ROUTE_ROWS).sort());
  const allowed = {};
  for (const route of Object.keys(ROUTE_ROWS)) {
    const [method, pattern] = route.split(' ');
    const path = pattern.replace(/:.*/, 'none.js');
    const through = [];
    for (const [who, { browser, token, keys, socket }] of Object.entries(all)) {
      const headers = { ...browser?.headers, ...(token && { authorization: `Bearer ${token}` }) };
      if (keys) {
        const { nonce } = (await http(`${g.url}/api/auth/nonce`)).body;
        headers['clawdia-proof'] = `${nonce} ${keys.sign(httpProof(nonce, method, path))}`;
      }
      const { status, body } = await http(g.url + path, {
        method,
        headers,
        json: method === 'GET' ? undefined : { notAParameter: 1 },
        ...(socket && { ...socket, agent: undefined }),
      });
      const { code, message = '' } = body?.error ?? {};
      const refused =
        status === 401 ||
        /^(MISSING_SCOPE|ORIGIN_NOT_ALLOWED)$/.test(code) ||
        message.startsWith('unauthorized role');
      if (!refused) through.push(who);
    }
    allowed[route] = through.sort().join(' ');
  }
  expect(allowed).toEqual(expected(ROUTE_ROWS));
});

test('every event reaches exactly the credentials of its row', async () => {
  const { g, all } = await credentials();
  const sockets = await Promise.all(ALIVE.map((who) => socketFor(g, all[who])));
  for (const [event, scope] of Object.entries(BROADCASTS))
    g.hub.peers.toOperators(scope, event, { marked: true });
  await Promise.all(sockets.map((socket) => outcome(socket.call('health'))));
  const heard = (socket, event) =>
    (socket.heard?.(event) ?? socket.of(event).map(({ payload }) => payload)).some(({ marked }) => marked);
  const hearers = Object.keys(BROADCASTS).map((event) => [
    event,
    ALIVE.filter((_, index) => heard(sockets[index], event))
      .sort()
      .join(' '),
  ]);
  expect(Object.fromEntries(hearers)).toEqual(expected(EVENT_ROWS));
});

test('the two links take only their own kind of token', async () => {
  const { g, all } = await credentials();
  const opens = async (path) => {
    const through = [];
    for (const [who, { token, browser }] of Object.entries(all)) {
      if ((await outcome(link(g.url + path, [token ?? browser?.jwt ?? 'none']))) === 'ok') through.push(who);
    }
    return through.sort().join(' ');
  };
  expect(await opens('/ws/device')).toEqual(sorted(NODES));
  expect(await opens('/ws/browser')).toEqual(sorted(BROWSERS));
});

test('a proof over HTTP is good once, and for one request', async () => {
  const g = await testGateway();
  const { keys, token } = await g.admit({ role: 'operator', scopes: ['operator.admin'] });
  const { nonce } = (await http(`${g.url}/api/auth/nonce`)).body;
  const headers = {
    authorization: `Bearer ${token}`,
    'clawdia-proof': `${nonce} ${keys.sign(httpProof(nonce, 'GET', '/metrics'))}`,
  };
  expect((await http(`${g.url}/api/auth/devices`, { headers })).status).toBe(401);
  expect((await http(`${g.url}/metrics`, { headers })).text).toMatch(
    /^# TYPE clawdia_devices_paired gauge\nclawdia_devices_paired 2$/m,
  );
  expect((await http(`${g.url}/metrics`, { headers })).status).toBe(401);
});

test('pairing mode answers 410 on the vault and session routes, and offers neither', async () => {
  const g = await testGateway({ mode: 'pairing' });
  for (const [method, path] of [
    ['GET', '/api/vault'],
    ['POST', '/api/vault/fetch'],
    ['POST', '/api/sessions'],
    ['GET', '/api/sessions/x'],
  ]) {
    expect((await http(g.url + path, { method })).status).toBe(410);
  }
  expect(await outcome(g.call('vault.log'))).toBe('MODE_DISABLED');
  expect(g.owner.hello.features.methods.filter((name) => /^(vault|sessions)/.test(name))).toEqual([]);
  expect((await g.member()).access).toBeUndefined();
});
