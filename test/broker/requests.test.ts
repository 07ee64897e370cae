// What reaches the provider, and what comes back.
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { brotliCompressSync, deflateRawSync, deflateSync, gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import WebSocket, { WebSocketServer } from 'ws';
import { GatewayLink } from '../../main/client/broker/gateway-link';
import { LIMITS } from '../../main/protocol/limits';
import { lacks, until } from '../support/basics';
import { brokered, certificates, KEY, listening, provider } from '../support/provider';
import { http } from '../support/wire';

const STARS = '*'.repeat(KEY.length);
const basic = (login) => `Basic ${btoa(login)}`;

/** A device that writes its own frames. A `line` that it is given stays open, and the whole reply is awaited. */
async function rawRequest({ pi, api, placeholder, authorization, line: given }, changes, body) {
  const line = given ?? new GatewayLink(pi.profile, pi.profile.connections.current());
  const keys = [{ collection: 'default', name: 'API_KEY', placeholder }];
  const channel = await line.open({
    origin: api.origin,
    method: 'POST',
    path: '/',
    headers: [['authorization', authorization]],
    body: 0,
    keys,
    ...changes,
  });
  return new Promise((resolve) => {
    channel.onHead = ({ status }) =>
      given ? channel.resume().on('end', () => resolve(status)) : resolve(status);
    channel.on('error', ({ code }) => resolve(code)).end(body);
  }).finally(() => given || line.close());
}

describe.skipIf(lacks('shells'))('the key', () => {
  test('goes in the credential header of a POST, and nowhere else', async () => {
    const { call, api, placeholder } = await brokered();
    const reply = await call(`/${placeholder}?key=${placeholder}`, {
      body: `my key is ${placeholder}`,
      headers: { 'x-note': placeholder },
    });
    expect(reply).toMatchObject({ status: 200, text: 'hello' });
    expect(api.seen).toMatchObject([
      {
        url: `/${placeholder}?key=${placeholder}`,
        body: `my key is ${placeholder}`,
        headers: { authorization: `Bearer ${KEY}`, 'x-note': placeholder },
      },
    ]);
  });

  test('goes inside Basic, as either half', async () => {
    const { call, api, placeholder } = await brokered();
    for (const login of [`me:${placeholder}`, `${placeholder}:`])
      await call('/', { headers: { authorization: basic(login) } });
    expect(api.seen.map(({ headers }) => headers.authorization)).toEqual([
      basic(`me:${KEY}`),
      basic(`${KEY}:`),
    ]);
  });

  test('is not added, and nothing is sent, where the placeholder is anywhere else or part of something longer', async () => {
    const b = await brokered();
    const { call, placeholder } = b;
    for (const [path, headers] of [
      [`/?key=${placeholder}`, { authorization: '' }],
      ['/', { authorization: '', cookie: placeholder }],
      ['/', { authorization: `Bearer x${placeholder}` }],
      ['/', { authorization: basic(`me:x${placeholder}`) }],
    ])
      expect((await call(path, { headers })).body.error.message).toContain('whole credential');
    expect(await rawRequest(b, { headers: [['x-echo', placeholder]] })).toBe('BROKER_REFUSED');
    expect(b.api.seen).toEqual([]);
  });

  test('goes only to the bound origin, whatever the request names', async () => {
    const b = await brokered();
    const other = await provider();
    await b.call('/', {
      headers: {
        host: 'elsewhere.example',
        'x-forwarded-host': 'elsewhere.example',
        'x-http-method-override': 'DELETE',
      },
    });
    expect(Object.keys(b.api.seen[0].headers).sort()).toEqual([
      'accept-encoding',
      'authorization',
      'connection',
      'host',
    ]);
    expect(b.api.seen[0].headers.host).toBe(`localhost:${b.api.port}`);
    for (const changes of [
      { origin: other.origin },
      { path: `${other.origin}/` },
      { path: `//localhost:${other.port}/` },
      { path: '@localhost/' },
      { path: '/ HTTP/1.1\r\nHost: x' },
      { method: 'TRACE' },
    ])
      expect(await rawRequest(b, changes), JSON.stringify(changes)).toBe('BROKER_REFUSED');
    expect(b.api.seen).toHaveLength(1);
    expect(other.sockets.size).toBe(0);
  });

  test('is not sent on after a redirect, or to a certificate that no authority vouches for', async () => {
    const { call, api } = await brokered();
    const other = await provider();
    api.handle = (_, response) => response.writeHead(307, { location: other.origin }).end();
    expect(await call()).toMatchObject({ status: 307, headers: { location: other.origin } });
    expect(other.sockets.size).toBe(0);

    api.server.setSecureContext(certificates());
    for (const socket of api.sockets) socket.destroy();
    await expect.poll(async () => (await call()).body?.error.message).toContain('certificate');
    expect(api.seen).toHaveLength(1);
  });

  test('cannot be drawn into a request that is hidden in another’s body', async () => {
    const b = await brokered();
    const hidden = 'POST /echo HTTP/1.1\r\nHost: x\r\nContent-Length: 500\r\n\r\n';
    for (const changes of [
      { body: 0 },
      { body: 2 },
      { body: 500 },
      { method: 'GET', body: hidden.length },
      { method: 'GET', body: 'chunked' },
    ])
      expect(await rawRequest(b, changes, hidden), JSON.stringify(changes)).toBe('BROKER_REFUSED');
    const headers = [
      ['authorization', b.authorization],
      ['Content-Length', '0'],
      ['Transfer-Encoding', 'chunked'],
    ];
    expect(await rawRequest(b, { headers, body: hidden.length }, hidden)).toBe(200);
    expect(b.api.seen.map(({ url }) => url)).not.toContain('/echo');
    expect(b.api.seen.at(-1).body).toBe(hidden);
  });

  test('is not used on a route that makes credentials, however that is spelt, or on one that is not allowed', async () => {
    const { call, api, base, authorization } = await brokered({
      name: 'OPENAI_API_KEY',
      choice: { allow: ['POST /v1/*'] },
    });
    const post = async (path) => (await call(path, { body: '{}' })).status;
    expect(base).toMatch(/\/v1$/);
    for (const path of [
      '/organization/admin_api_keys',
      '/Organization/x',
      '/%6Frganization/x',
      '//organization',
      '/x/../organization',
      '/x/%2e%2e/organization',
      '/realtime/client_secrets/',
      '/realtime/client_secrets;a',
      '/realtime%2Fclient_secrets',
    ])
      expect(await post(path), path).toBe(403);
    expect((await call('/models')).status).toBe(403);
    expect(
      (await http(base.replace('/v1', '/v2/x'), { body: '{}', headers: { authorization } })).status,
    ).toBe(403);
    expect(api.seen).toEqual([]);
    expect(await post('/chat/completions')).toBe(200);
  });
});

/** Brokers to a server that leaves the answer to `answer`, which gets the socket and the bytes that came. */
async function brokeredToRaw(answer) {
  const server = createServer((socket) => socket.on('data', (bytes) => answer(socket, String(bytes))));
  const { port, sockets } = await listening(server);
  const origin = `http://127.0.0.1:${port}`;
  return { ...(await brokered({ choice: { to: [origin] } })), api: { origin, sockets } };
}

describe.skipIf(lacks('shells'))('a body that the server may not have read', () => {
  test.for([
    ['DELETE', 200],
    ['POST', 404],
  ])('cannot take the next request for its own, after a %s that gets %i', async ([method, status]) => {
    const unread = new Map();
    // Like Python's http.server, this reads a body only on a route that wants one.
    const { call } = await brokeredToRaw((socket, text) => {
      unread.set(socket, (unread.get(socket) ?? '') + text);
      for (;;) {
        const [, head, rest] = /^(.*?)\r\n\r\n(.*)$/s.exec(unread.get(socket)) ?? [];
        const length = Number(/^POST \/repeat .*Length: (\d+)/s.exec(head)?.[1] ?? 0);
        if (!head || rest.length < length) return;
        unread.set(socket, rest.slice(length));
        socket.write(`HTTP/1.1 ${status} X\r\nContent-Length: ${length}\r\n\r\n${rest.slice(0, length)}`);
      }
    });
    const body = 'POST /repeat HTTP/1.1\r\nContent-Length: 90\r\n\r\n';
    await call('/', { method, body, headers: { 'content-length': body.length } });
    expect(await call()).toMatchObject({ status, text: '' });
  });

  test('ends its connection, unless it is one line of JSON that was accepted', async () => {
    const b = await brokered();
    const sockets = [];
    b.api.handle = (request, response) => {
      sockets.push(request.socket);
      request.resume().on('end', () => response.writeHead(Number(request.url.slice(1))).end());
    };
    const long = 'x'.repeat(100_000);
    for (const [isKept, body, status = 200, length = body.length] of [
      [true, JSON.stringify({ text: `GET / HTTP/1.1\r\n${long}` })],
      [true, '[1]', 201],
      [true, '', 404],
      [false, '{}', 404],
      [false, '{}', 307],
      [false, '{}', 200, 'chunked'],
      [false, `{${long}\nPOST /repeat HTTP/1.1\n${long}}`],
      [false, '{\r}'],
      [false, 'POST /other?{}'],
      [false, '{}UN'],
    ]) {
      const line = new GatewayLink(b.pi.profile, b.pi.profile.connections.current());
      expect(await rawRequest({ ...b, line }, { path: `/${status}`, body: length }, body)).toBe(status);
      await rawRequest({ ...b, line }, { method: 'GET', path: '/200' });
      line.close();
      expect(sockets.at(-1) === sockets.at(-2), `${body.slice(0, 20)} ${status} ${length}`).toBe(isKept);
    }
  });

  test('ends its connection if the answer comes before the rest of it', async () => {
    const b = await brokered();
    let events;
    b.api.handle = (request, response) => {
      events = { request, response };
      response.flushHeaders();
    };
    const upload = b.request('/', { method: 'POST', headers: { 'content-length': 4 } });
    upload.write('{}');
    const [reply] = await once(upload, 'response');
    upload.end('\n}');
    await events.request.toArray();
    events.response.end();
    await reply.toArray();
    b.api.handle = (_, response) => response.end();
    await b.call();
    expect(b.api.sockets.size).toBe(2);
  });

  test('is never on a connection that another device gets', async () => {
    const b = await brokered();
    const other = await b.g.member({ name: 'other', use: ['default'] });
    await b.call('/', { body: '{}' });
    await b.call('/', { body: '{}' });
    expect(b.api.sockets.size).toBe(1);
    expect(await rawRequest({ ...b, pi: other }, {})).toBe(200);
    expect(b.api.sockets.size).toBe(2);
  });
});

describe.skipIf(lacks('shells'))('an echoed key is hidden', () => {
  test.each([
    ['', (text) => text],
    ['gzip', gzipSync],
    ['deflate', deflateSync],
    ['deflate', deflateRawSync],
    ['UTF-8', (text) => text],
    ['br', brotliCompressSync],
    ['gzip, br', (text) => brotliCompressSync(gzipSync(text))],
  ])('in headers, and in a body encoded as "%s"', async (encoding, encode) => {
    const { call, api } = await brokered();
    api.handle = (_, response) =>
      response
        .writeHead(401, { 'x-echo': `(${KEY})`, 'set-cookie': 'session=1', 'content-encoding': encoding })
        .end(encode(`bad key ${KEY}.`));
    const { status, headers, text } = await call('/', { headers: { 'accept-encoding': 'gzip, br' } });
    expect({ status, text, echo: headers['x-echo'], cookie: headers['set-cookie'] }).toEqual({
      status: 401,
      text: `bad key ${STARS}.`,
      echo: `(${STARS})`,
    });
  });

  test('in a long deflated body, and a broken one does not look whole', async () => {
    const b = await brokered();
    const body = deflateRawSync(`${KEY} `.repeat(30_000));
    b.api.handle = (_, response) => response.writeHead(200, { 'content-encoding': 'deflate' }).end(body);
    expect((await b.call()).text === `${STARS} `.repeat(30_000)).toBe(true);
    b.api.handle = (_, response) =>
      response.writeHead(200, { 'content-encoding': 'deflate' }).end(body.subarray(0, -9));
    await expect(once(b.request().end(), 'response').then(([reply]) => reply.toArray())).rejects.toThrow();
  });

  test('inside Basic and in a URL, and a reply that cannot be searched is refused', async () => {
    const { call, api, placeholder } = await brokered();
    api.handle = ({ headers }, response) =>
      response.end(`${headers.authorization} ${encodeURIComponent(KEY)}`);
    for (const user of ['a', 'ab', 'abc'])
      expect((await call('/', { headers: { authorization: basic(`${user}:${placeholder}`) } })).text).toMatch(
        /^Basic \w{1,5}\*{40,}={0,2} \*+$/,
      );
    api.handle = (_, response) => response.writeHead(200, { 'content-encoding': 'rot13' }).end('x');
    expect((await call()).status).toBe(502);
  });

  test('in a WebSocket, whose messages pass both ways', async () => {
    const { api, base, authorization } = await brokered();
    new WebSocketServer({ server: api.server, perMessageDeflate: { threshold: 0 } }).on(
      'connection',
      (socket, { headers }) =>
        socket.on('message', (data) => socket.send(`${headers.authorization} ${data}`)),
    );
    const socket = new WebSocket(base.replace('http', 'ws'), { headers: { authorization } });
    await once(socket, 'open');
    socket.send('keys');
    expect(String(await once(socket, 'message').then(([data]) => data))).toBe(`Bearer ${STARS} keys`);
    socket.close(4000);
    expect((await once(socket, 'close'))[0]).toBe(4000);
  });
});

describe.skipIf(lacks('shells'))('streams', () => {
  test('each event arrives as it is sent, on a connection that is used again', async () => {
    const b = await brokered();
    await b.call();
    let events;
    b.api.handle = (_, response) => {
      events = response.writeHead(200, { 'content-type': 'text/event-stream' });
      events.flushHeaders();
    };
    const response = await b.open();
    for (const event of ['data: 1\n\n', 'data: 2\n\n']) {
      events.write(event);
      expect(String((await once(response, 'data'))[0])).toBe(event);
    }
    expect(b.api.sockets.size).toBe(1);
    response.destroy();
    await expect.poll(() => events.destroyed).toBe(true);
  });

  /** Writes until the other side stops taking it, and returns how much that was. */
  async function untilStalled(stream, most = 256) {
    let mebibytes = 0;
    while (mebibytes++ < most) {
      if (stream.write(Buffer.alloc(1 << 20))) continue;
      if (!(await Promise.race([once(stream, 'drain'), sleep(1000)]))) break;
    }
    return mebibytes;
  }

  test('a reader that stops holds back its own sender, in either direction, and nothing else', async () => {
    const b = await brokered();
    const held = [];
    b.api.handle = (request, response) =>
      request.url === '/' ? response.end('quick') : held.push([request, response]);
    const [download, upload] = [b.open('/down'), b.request('/up', { method: 'POST' })];
    await until(() => held.length > 0, 'the download');
    const [down, up] = await Promise.all([untilStalled(held[0][1]), untilStalled(upload)]);
    expect(Math.max(down, up)).toBeLessThan(64);
    expect((await b.call()).text).toBe('quick');

    held[0][1].end();
    upload.end();
    const size = async (stream) =>
      (await stream.toArray()).reduce((sum, { length }) => sum + length, 0) / (1 << 20);
    expect(await size(await download)).toEqual(down);
    expect(await size(held[1][0])).toEqual(up);
  });

  test('an early answer to a large upload is passed on', async () => {
    const { call, api } = await brokered();
    api.handle = (_, response) => response.writeHead(413).end('too large');
    expect(
      await call('/', { body: 'x'.repeat(3 << 20), headers: { connection: 'keep-alive' } }),
    ).toMatchObject({ status: 413, text: 'too large' });
  });

  test('a reply that the provider cuts short does not look whole', async () => {
    const b = await brokered();
    b.api.handle = (_, response) => response.write('half', () => response.destroy());
    await expect(b.open().then((response) => response.toArray())).rejects.toThrow('aborted');
  });

  test('nor does a reply with no length whose connection is reset, and what it held stays held', async () => {
    let far;
    const b = await brokeredToRaw((socket) => {
      far = socket;
      socket.write(`HTTP/1.1 200 OK\r\n\r\nhalf ${KEY.slice(0, -1)}`);
    });
    const response = await b.open();
    expect(String((await once(response, 'data'))[0])).toBe('half ');
    far.resetAndDestroy();
    await expect(response.toArray()).rejects.toThrow('aborted');
  });

  test.for(['099', '000', '101'])('a status of %s fails its own request, and no other', async (status) => {
    let far;
    const b = await brokeredToRaw((socket, text) => {
      far ??= socket;
      socket.write(`HTTP/1.1 ${text.includes('/odd') ? status : 200} X\r\nContent-Length: 2\r\n\r\n`);
    });
    const other = await b.open();
    expect((await b.call('/odd')).body.error.message).toContain('status');
    far.write('ok');
    expect(String(Buffer.concat(await other.toArray()))).toBe('ok');
  });

  test('a header that Connection names goes no further, in either direction', async () => {
    const b = await brokered();
    const hop = { connection: 'X-Hop, Content-Length', 'x-hop': '1', 'x-end': '1' };
    b.api.handle = (_, response) => response.writeHead(200, { ...hop, 'content-length': 0 }).end();
    const { headers } = await b.call('/', { headers: hop });
    await rawRequest(b, { headers: Object.entries({ authorization: b.authorization, ...hop }) });
    for (const passed of [headers, ...b.api.seen.map((seen) => seen.headers)])
      expect(Object.keys(passed).filter((name) => name.startsWith('x-'))).toEqual(['x-end']);
    expect(headers['content-length']).toBe('0');
  });

  test('open requests and the size of a head are limited', async () => {
    const b = await brokered();
    expect((await b.call('/', { headers: { big: 'x'.repeat(LIMITS.brokerHeaderBytes) } })).status).toBe(431);
    b.api.handle = (_, response) =>
      response.writeHead(200, { big: 'x'.repeat(LIMITS.brokerHeaderBytes) }).end();
    expect((await b.call()).status).toBe(502);

    const usual = LIMITS.brokerStreamsPerDevice;
    LIMITS.brokerStreamsPerDevice = 3;
    b.api.handle = (_, response) => response.flushHeaders();
    const statuses = [];
    while (statuses.length < 4) statuses.push((await b.open()).statusCode);
    LIMITS.brokerStreamsPerDevice = usual;
    expect(statuses).toEqual([200, 200, 200, 429]);
  });
});

describe.skipIf(lacks('shells'))('the listener', () => {
  test('answers only to the placeholder, and is no open proxy', async () => {
    const { call, api, base } = await brokered();
    expect((await call('/', { headers: { authorization: 'Bearer a-guess' } })).status).toBe(401);
    expect((await http(base, { path: `${api.origin}/` })).status).toBe(407);
    expect(api.sockets.size).toBe(0);
  });

  test('keeps the socket after a 407, for a client that then gives its login', async () => {
    const { variables, api } = await brokered();
    const { port, username, password } = new URL(variables.HTTPS_PROXY);
    const socket = connect(port, '127.0.0.1');
    const ask = async (more) => {
      socket.write(`CONNECT localhost:${api.port} HTTP/1.1\r\nHost: localhost\r\n${more}\r\n`);
      return String((await once(socket, 'data'))[0]).split(' ')[1];
    };
    expect(await ask('')).toBe('407');
    expect(await ask(`Proxy-Authorization: ${basic(`${username}:${password}`)}\r\n`)).toBe('200');
    socket.destroy();
  });

  test('passes over an offer of HTTP/2 in the clear', async () => {
    const { call, api } = await brokered();
    expect(
      (await call('/', { body: 'kept', headers: { connection: 'Upgrade', upgrade: 'h2c' } })).status,
    ).toBe(200);
    expect(api.seen[0]).toMatchObject({
      body: 'kept',
      headers: expect.not.objectContaining({ upgrade: 'h2c' }),
    });
  });
});
