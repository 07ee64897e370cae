import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { connect as connectSocket } from 'node:net';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import * as z from 'zod';
import { httpApp } from '../../main/gateway/http/app';
import { LIMITS } from '../../main/protocol/limits';
import { CONTRACTS } from '../../main/protocol/methods/table';
import { outcome, until } from '../support/basics';
import { newAgeKey, SHARED, testGateway } from '../support/gateway';
import { machine } from '../support/processes';
import { connect, HEARTBEAT, http, link, newKeys, Wire } from '../support/wire';

const asAdmin = (url) =>
  connect(url, { role: 'operator', scopes: ['operator.admin'], auth: { token: SHARED } });
const bearer = { authorization: `Bearer ${SHARED}` };

test('what is too large or too deep is refused by name, by a gateway with a 128 MiB heap', async () => {
  const gateway = await machine({
    env: { CLAWDIA_GATEWAY_TOKEN: SHARED, NODE_OPTIONS: '--max-old-space-size=128' },
  }).gateway();
  const { url } = gateway;
  const closeAfter = async (wire, frame) => {
    await wire.challenge;
    const closed = new Promise((resolve) =>
      wire.socket.on('close', (code, reason) => resolve(`${code} ${reason}`.trim())),
    );
    wire.socket.send(frame);
    return closed;
  };
  expect(await closeAfter(new Wire(url), 'x'.repeat(LIMITS.handshakeFrameBytes + 1))).toBe('1009');
  expect(await closeAfter(await asAdmin(url), 'x'.repeat(LIMITS.frameBytes + 1))).toBe('1009');
  expect(await closeAfter(await asAdmin(url), '['.repeat(5_000_000))).toContain('nests deeper than 32');
  expect(await closeAfter(await asAdmin(url), `[${'{},'.repeat(8_000_000)}0]`)).toContain('holds over');
  expect(await closeAfter(await asAdmin(url), `[${'0,'.repeat(12_000_000)}0]`)).toContain('holds over');

  const admin = await asAdmin(url);
  await expect(admin.call('health', { padding: 'x'.repeat(20_000_000) })).rejects.toThrow('padding');
  await expect(
    admin.call('node.pair.request', { nodeId: 'n', commands: Array(LIMITS.surfaceItems + 1).fill('x') }),
  ).rejects.toThrow('commands');
  await expect(
    admin.call('node.pair.request', { nodeId: 'n', commands: Array(LIMITS.jsonValues - 10).fill(0) }),
  ).rejects.toThrow('commands');
  await expect(
    admin.call('sessions.start', { harness: 'shell', prompt: 'é'.repeat(LIMITS.promptBytes / 2 + 1) }),
  ).rejects.toThrow('prompt');
  await expect(admin.call('devices.page', { limit: LIMITS.pageRows + 1 })).rejects.toThrow('limit');
  expect((await http(`${url}/oauth/token`, { form: { x: 'x'.repeat(LIMITS.httpBodyBytes) } })).status).toBe(
    413,
  );
  expect((await http(`${url}/api/auth/pair-complete`, { body: '['.repeat(100) })).status).toBe(413);

  const { token } = await admin.call('invites.create');
  const { deviceJWT } = (
    await http(`${url}/api/auth/pair-complete`, {
      json: { token, devicePubkey: (await newAgeKey()).ageRecipient },
    })
  ).body;
  const endless = await link(`${url}/ws/device`, [deviceJWT]);
  for (let part = 0; part < 20; part++) endless.socket.send('x'.repeat(60_000));
  expect(await endless.closed).toBe(1008);
  expect(endless.of('error')[0].payload.details.code).toBe('TOO_LARGE');
  const sockets = [];
  while (sockets.length <= LIMITS.socketsPerDevice)
    sockets.push(await connect(url, { auth: { token: deviceJWT } }));
  expect(sockets.slice(-2).map(({ code }) => code)).toEqual(['ok', 'LIMIT_REACHED']);
  const invites = await Promise.all(
    Array.from({ length: LIMITS.invites + 1 }, () => outcome(admin.call('invites.create'))),
  );
  expect(invites.filter((code) => code !== 'ok')).toEqual(['LIMIT_REACHED']);
  expect(gateway.ended).toBeUndefined();
});

test('a socket that asks for much and reads nothing is cut off', async () => {
  const g = await testGateway();
  for (let index = 0; index < 5; index++)
    await g.admit({ commands: Array.from({ length: 250 }, () => randomBytes(39).toString('hex')) });
  const greedy = await g.admit({ role: 'operator', scopes: ['operator.pairing'] });
  greedy.socket.pause();
  for (let calls = 0; calls < 1000; calls++) void greedy.send('node.pair.list');
  await expect.poll(() => g.hub.peers.of(greedy.id)).toEqual([]);
});

test('a flood of strangers and idle sockets locks out neither the owner, nor members, nor invites', async () => {
  const g = await testGateway({ trustedProxies: ['127.0.0.1'] });
  const [member, early] = [await g.admit(), await g.knock()];
  const from = (address) =>
    g.knock({ socket: { headers: { 'x-forwarded-for': address } } }).then(({ code }) => code);
  const wave = (address, count) =>
    Promise.all(Array.from({ length: count }, (_, index) => from(address(index))));
  expect(
    (await wave((index) => `2001:db8::${index + 1}`, 70)).filter((code) => code === 'PAIRING_REQUIRED'),
  ).toHaveLength(LIMITS.requestsPerAddress);
  for (let host = 1; host <= 16; host++) await wave(() => `198.51.100.${host}`, 60);
  expect((await g.pending()).length).toEqual(LIMITS.requests);
  expect(await from('198.51.100.200')).toBe('LIMIT_REACHED');

  const idle = Array.from({ length: LIMITS.strangerSocketsPerAddress + 200 }, () =>
    connectSocket(Number(new URL(g.url).port), '127.0.0.1')
      .on('error', () => {})
      .resume(),
  );
  onTestFinished(() => idle.map((socket) => socket.destroy()));
  await until(
    () => idle.filter(({ destroyed }) => destroyed).length >= 200,
    'the oldest idle sockets to be cut',
  );
  expect(g.hub.peers.unauthenticated.size).toBeLessThanOrEqual(LIMITS.strangerSocketsPerAddress);
  expect((await member.call('health')).ok).toBe(true);
  expect((await member.again()).code).toBe('ok');
  expect((await g.knock({ keys: early.keys })).requestId).toEqual(early.requestId);
  expect((await g.plain()).deviceJWT).toEqual(expect.any(String));
  expect(await outcome(g.call('device.pair.approve', { requestId: early.requestId }))).toBe('ok');
});

/** Values that pass a first look, so that fuzzing reaches the handlers too. */
function plausible(known) {
  const odd = [
    '',
    '\0',
    '__proto__',
    'constructor',
    '../..',
    'default',
    'shell',
    'node',
    'operator',
    'admin',
    '\ud800',
    'BBBB-BBBB',
    0,
    1,
    -1,
    2 ** 53,
    1e308,
    true,
    false,
    null,
    [],
    {},
  ];
  return fc.oneof(
    { weight: 3, arbitrary: fc.constantFrom(...known) },
    { weight: 4, arbitrary: fc.constantFrom(...odd) },
    fc.array(fc.constantFrom(...odd), { maxLength: 3 }),
    fc.jsonValue({ maxDepth: 2 }),
  );
}

async function target() {
  const g = await testGateway();
  await g.setUpVault({ A: 'one' });
  const [plain, spare, { requestId }] = [await g.plain(), await g.admit(), await g.knock()];
  return {
    g,
    plain,
    known: [
      spare.id,
      requestId,
      plain.ageRecipient,
      (await g.call('invites.create')).token,
      (await g.call('vault.log')).records[0],
      newKeys().publicKey,
    ],
  };
}

const CRASH = /^(INTERNAL|STORAGE_FAILED|CLOSED)$/;

test('fuzzing every method gives results and named refusals, never a crash', async () => {
  const { g, plain, known } = await target();
  const [node, page] = [
    await connect(g.url, { auth: { token: plain.deviceJWT } }),
    await (await g.browser('admin', g.url.replace('127.0.0.1', 'localhost'))).link(),
  ];
  for (const [name, { params, access }] of Object.entries(CONTRACTS)) {
    const caller = access.includes('browser') ? page : access.includes('node') ? node : g.owner;
    // These two act on any well-formed call: one would end the fuzzer's own sockets, the other write outside the test.
    const fields = /^gateway\.(rotateKey|backup)$/.test(name) ? undefined : params.shape;
    const all = fc.sample(plausible(known), 400);
    const fitting = (field) => {
      const passing = all.filter((value) => z.safeParse(field, value).success);
      return passing.length > 0
        ? fc.oneof({ weight: 6, arbitrary: fc.constantFrom(...passing) }, plausible(known))
        : plausible(known);
    };
    const shaped = fields
      ? fc.record(
          Object.fromEntries(
            Object.entries(fields)
              .filter(([key]) => key !== 'network')
              .map(([key, field]) => [key, fitting(field)]),
          ),
        )
      : fc.constant({ other: 1 });
    for (const given of [...fc.sample(shaped, 40), 5, 'text', [1]])
      expect(await outcome(caller.call(name, given)), `${name} ${JSON.stringify(given)}`).not.toMatch(CRASH);
  }
  expect(readFileSync(join(g.stateDir, 'clawdia.log'), 'utf8')).not.toContain('"level":50');
});

test('fuzzing every route, the handshake and the device link gives no crash either', async () => {
  const { g, plain, known } = await target();
  const keys = [
    'token',
    'devicePubkey',
    'capabilities',
    'device',
    'client_id',
    'grant_type',
    'device_code',
    'scope',
    'ttl',
    'harness',
    'prompt',
    'record',
    'nonce',
    'signature',
    'assertion',
    'code',
    'data',
  ];
  const body = fc.dictionary(fc.constantFrom(...keys), plausible([...known, 'clawdia']));
  const header = fc.stringMatching(/^[ -~]{0,40}$/);
  for (const { method, path } of httpApp({}).routes.filter((route) => route.method !== 'ALL')) {
    for (const [json, text, kind, cookie] of fc.sample(
      fc.tuple(body, fc.string({ unit: 'binary' }), fc.nat(2), header),
      25,
    )) {
      const content =
        method === 'GET'
          ? {}
          : [
              { json },
              { body: text },
              {
                form: Object.entries(json).map(([key, value]) => [
                  key,
                  typeof value === 'string' ? value : JSON.stringify(value),
                ]),
              },
            ][kind];
      const { status } = await http(
        `${g.url}${path.replace(/:.*/, kind ? encodeURIComponent(cookie) : '%E0%A4%A')}?after=${kind ? encodeURIComponent(cookie) : 0}`,
        { method, headers: { ...bearer, cookie, origin: g.url }, ...content },
      );
      expect(status, `${method} ${path} ${JSON.stringify(content)}`).toBeLessThan(500);
    }
  }
  const field = fc.constantFrom(
    'client',
    'role',
    'scopes',
    'auth',
    'device',
    'clawdia',
    'caps',
    'permissions',
    'minProtocol',
  );
  for (const [name, inner, value] of fc.sample(
    fc.tuple(
      field,
      fc.constantFrom('', 'id', 'publicKey', 'signature', 'signedAt', 'nonce', 'token', 'platform'),
      plausible(known),
    ),
    200,
  )) {
    const wire = await connect(g.url, {
      keys: newKeys(),
      tamper: (params) => ({ ...params, [name]: inner ? { ...params[name], [inner]: value } : value }),
    });
    expect(wire.code).not.toMatch(/^(ok|INTERNAL|STORAGE_FAILED|CLOSED)$/);
  }
  const device = await plain.link();
  for (const [type, payload] of fc.sample(
    fc.tuple(
      fc.constantFrom('heartbeat', 'session.stdout', 'session.exit', 'session.start', 'proof'),
      fc.oneof(body, plausible(known)),
    ),
    300,
  ))
    device.send(type, payload);
  await device.call('heartbeat', HEARTBEAT);
  expect(new Set(device.of('error').map(({ payload }) => payload.details.code))).toEqual(
    new Set(['INVALID_REQUEST']),
  );
});
