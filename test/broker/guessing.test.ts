// A machine with Use has a provider echo its guesses, or the key itself, over real sockets.
import { execFile } from 'node:child_process';
import { timingSafeEqual } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { createGzip, gzipSync } from 'node:zlib';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import WebSocket, { WebSocketServer } from 'ws';
import { formsOf } from '../../main/broker/mask/key-forms';
import { KeyMask, keyFrom } from '../../main/broker/mask/key-mask';
import { GatewayLink } from '../../main/client/broker/gateway-link';
import { LIMITS } from '../../main/protocol/limits';
import { lacks, scratch } from '../support/basics';
import { brokered, KEY } from '../support/provider';

vi.mock('node:crypto', async (original) => {
  const crypto = await original();
  return { ...crypto, timingSafeEqual: vi.fn(crypto.timingSafeEqual) };
});

const STARS = '*'.repeat(KEY.length);
const GUESSES = [KEY.slice(0, 12), `${KEY.slice(0, 11)}x`, KEY.slice(0, -1)];

/** The two ends of a brokered WebSocket, whose server is a stock one. */
async function webSocket(options) {
  const b = await brokered(options);
  const accepted = once(new WebSocketServer({ server: b.api.server }), 'connection');
  const near = new WebSocket(b.base.replace('http', 'ws'), { headers: { authorization: b.authorization } });
  const [[far, request]] = await Promise.all([accepted, once(near, 'open')]);
  return { ...b, near, far, raw: request.socket };
}

async function next(emitter, event) {
  return String((await once(emitter, event, { signal: AbortSignal.timeout(10_000) }))[0]);
}

/** Serves one range of bytes as a file server does. */
function servesRanges(textFor) {
  return ({ headers }, response) => {
    const text = textFor(headers);
    const [, from, to] = /^bytes=(\d*)-(\d*)$/.exec(headers.range ?? headers['request-range']) ?? [];
    if (from === undefined) return response.end(text);
    const first = from ? Number(from) : Math.max(0, text.length - to);
    const part = text.slice(first, from && to ? Number(to) + 1 : undefined);
    const span = part ? `${first}-${first + part.length - 1}` : '*';
    response.writeHead(part ? 206 : 416, { 'content-range': `bytes ${span}/${text.length}` }).end(part);
  };
}

describe.skipIf(lacks('shells'))('on a WebSocket', () => {
  test('a ping gets its pong, and a message its echo, whether or not it starts as the key does', async () => {
    const { near, far } = await webSocket();
    far.on('message', (data) => far.send(data));
    for (const guess of GUESSES) {
      near.ping(guess);
      expect(await next(near, 'pong')).toBe(guess);
      near.send(guess);
      expect(await next(near, 'message')).toBe(guess);
    }
  });

  test('a key that is split between fragments is hidden, and a ping between them passes', async () => {
    const { near, far } = await webSocket();
    far.send(`(${KEY.slice(0, 10)}`, { fin: false });
    far.ping('between');
    expect(await next(near, 'ping')).toBe('between');
    far.send(`${KEY.slice(10)})`);
    expect(await next(near, 'message')).toBe(`(${STARS})`);
    far.send(`é${KEY}`.repeat(30_000));
    expect((await next(near, 'message')) === `é${STARS}`.repeat(30_000)).toBe(true);
  });

  test('a frame that cannot be searched ends the connection, and the reason is given', async () => {
    const { near, raw, faults } = await webSocket();
    raw.write(Buffer.from([0xc1, 1, 0]));
    expect(await next(near, 'close')).toBe('1006');
    expect(`${faults[0].message} ${faults[0].hint}`).toMatch(/compressed or masked.*uncompressed/);
  });

  test('only a route for WebSockets opens one', async () => {
    await expect(webSocket({ choice: { allow: ['GET /*'] } })).rejects.toThrow('403');
    expect((await webSocket({ choice: { allow: ['WS /*'] } })).near.readyState).toBe(WebSocket.OPEN);
  });
});

describe.skipIf(lacks('shells'))('in a stream', () => {
  test('a right guess is held just as a wrong one is, and a whole event is not held at all', async () => {
    const b = await brokered();
    let events;
    b.api.handle = (_, response) => {
      events = response.writeHead(200, { 'content-type': 'text/event-stream' });
      events.flushHeaders();
    };
    const response = await b.open();
    const after = (text) => {
      events.write(text);
      return next(response, 'data');
    };
    for (const guess of GUESSES) {
      expect(await after(`data: ${guess}`)).toBe('data: ');
      expect(await after('\n\n')).toBe(`${guess}\n\n`);
      expect(await after(`data: {"text":"${guess}"}\n\n`)).toBe(`data: {"text":"${guess}"}\n\n`);
    }
  });

  test.for([
    ['application/json', [LIMITS.brokerDecodedBytes, LIMITS.brokerDecodedBytes, 3]],
    ['text/event-stream', [2, LIMITS.brokerDecodedBytes, LIMITS.brokerDecodedBytes - 1, 2]],
  ])(
    'compressed %s comes in the same frames, wherever its compressed chunks end',
    async ([type, expected]) => {
      const { api, pi, placeholder, authorization } = await brokered();
      const body = gzipSync(`a\n${' '.repeat(2 * LIMITS.brokerDecodedBytes - 2)}\nb\n`, { level: 0 });
      api.handle = async ({ url }, response) => {
        response.writeHead(200, { 'content-encoding': 'gzip', 'content-type': type });
        response.write(body.subarray(0, Number(url.slice(1))));
        await sleep(20);
        response.end(body.subarray(Number(url.slice(1))));
      };
      const line = new GatewayLink(pi.profile, pi.profile.connections.current());
      onTestFinished(() => line.close());
      for (const cut of [1, 100, 20_000]) {
        const channel = await line.open({
          ...{ origin: api.origin, method: 'GET', path: `/${cut}`, body: 0 },
          headers: [['authorization', authorization]],
          keys: [{ collection: 'default', name: 'API_KEY', placeholder }],
        });
        const sizes = [];
        await once(channel.on('data', ({ length }) => sizes.push(length)).end(), 'end');
        expect(sizes).toEqual(expected);
      }
    },
  );

  test('a compressed event passes at once', async () => {
    const b = await brokered();
    const events = createGzip();
    b.api.handle = (_, response) => {
      response.writeHead(200, { 'content-encoding': 'gzip', 'content-type': 'text/event-stream' });
      events.pipe(response).flushHeaders();
    };
    let text = '';
    (await b.open()).on('data', (chunk) => {
      text += chunk;
    });
    events.write(`data: ${KEY}\n\n`);
    events.flush();
    await expect.poll(() => text).toBe(`data: ${STARS}\n\n`);
  });

  test('the length of a compressed reply is not given, even for HEAD, and no encoding is asked for', async () => {
    const { api, call } = await brokered();
    api.handle = ({ url }, response) => {
      const body = gzipSync(KEY + url);
      response.writeHead(200, { 'content-encoding': 'gzip', 'content-length': body.length }).end(body);
    };
    const headers = { 'accept-charset': 'utf-16', 'grpc-accept-encoding': 'gzip' };
    for (const method of ['GET', 'HEAD'])
      expect((await call('/', { method, headers })).headers).not.toHaveProperty('content-length');
    expect(Object.keys(api.seen[0].headers).filter((name) => /accept/.test(name))).toEqual([
      'accept-encoding',
    ]);
  });
});

describe.skipIf(lacks('shells'))('in an echo', () => {
  const hex = (text) => Buffer.from(text).toString('hex');

  test('a Basic credential looks the same for two keys, in any form and beside any other half', async () => {
    const b = await brokered();
    const other = `Z${KEY.slice(1, -1)}Z`;
    const forms = [hex, btoa, (text) => btoa(`x${text}`), (text) => text.toLowerCase(), encodeURIComponent];
    const echo = (header) => forms.map((form) => form(header)).join(' ');
    b.api.handle = ({ headers }, response) => response.end(echo(headers.authorization));
    for (const login of [':@', 'u:@', 'us:@', 'usr:@', '@:', '@:pw']) {
      const header = (key) => `Basic ${btoa(login.replace('@', key))}`;
      const { text } = await b.call('/', { headers: { authorization: header(b.placeholder) } });
      expect(text, login).toBe(new KeyMask([keyFrom(other)]).hideInText(echo(header(other))));
    }
  });

  test('a guess that lacks one character of the key costs no comparison, in any form', async () => {
    const { api, call } = await brokered();
    api.handle = async (request, response) => response.end(Buffer.concat(await request.toArray()));
    await call();
    const guesses = [`X${KEY.slice(1)}`, `${KEY.slice(0, -1)}X`];
    const body = guesses
      .flatMap(formsOf)
      .map(({ bytes }) => `${bytes} `)
      .join('');
    timingSafeEqual.mockClear();
    expect((await call('/', { body })).text).toBe(body);
    expect(timingSafeEqual).not.toHaveBeenCalled();
    expect((await call('/', { body: KEY })).text).toBe(STARS);
    expect(timingSafeEqual).toHaveBeenCalled();
  });
});

describe.skipIf(lacks('shells'))('with Range', () => {
  test('two halves of an echo do not make the key', async () => {
    const { api, call } = await brokered();
    api.handle = servesRanges(
      ({ authorization }) => `${' '.repeat(9000)}${authorization}${' '.repeat(9000)}`,
    );
    const part = (range) => call('/', { headers: { range: `bytes=${range}` } });
    const halves = [await part('9000-9019'), await part(`9020-${9006 + KEY.length}`)];
    expect(halves.map(({ text }) => text).join('')).toBe(`Bearer ${STARS}`);
    expect(halves[0]).toMatchObject({
      status: 206,
      headers: { 'content-length': '20', 'content-range': `bytes 9000-9019/${18_007 + KEY.length}` },
    });
    expect((await part('-9005')).text.trim()).toBe('*****');
    expect(await call('/', { method: 'HEAD', headers: { range: 'bytes=9000-9019' } })).toMatchObject({
      status: 206,
      headers: { 'content-length': '20' },
    });
  });

  test('several ranges, or one under another name, get the whole reply, and another unit is refused', async () => {
    const { api, call } = await brokered();
    api.handle = servesRanges(() => KEY);
    for (const headers of [
      { range: 'bytes=0-9,10-19' },
      { range: ['bytes=0-9', 'bytes=10-19'] },
      { range: 'bytes=9-0' },
      { 'request-range': 'bytes=0-9', 'x-ms-range': 'bytes=0-9' },
    ])
      expect(await call('/', { headers })).toMatchObject({ status: 200, text: STARS });
    expect(api.seen.flatMap(({ headers }) => Object.keys(headers)).join()).not.toContain('range');
    expect((await call('/', { headers: { range: 'items=0-9' } })).body.error.message).toContain(
      'another unit',
    );
    expect(api.seen).toHaveLength(4);
  });

  test('a write keeps its range as it is, and gets no part of an echo back', async () => {
    const { api, call } = await brokered();
    const headers = { range: 'bytes=8192-8195', 'x-ms-range': 'bytes=8192-8195' };
    expect((await call('/', { method: 'PUT', body: 'abcd', headers })).status).toBe(200);
    expect(api.seen[0].headers).toMatchObject(headers);
    for (const [status, named] of [
      [206, {}],
      [206, { 'content-range': '0-19/36' }],
      [200, { 'content-range': 'bytes 0-19/36' }],
      [201, { 'content-range': 'bytes 0-19/36' }],
    ]) {
      api.handle = (_, response) => response.writeHead(status, named).end(KEY.slice(0, 20));
      for (const name of ['range', 'request-range'])
        expect((await call('/', { body: '{}', headers: { [name]: 'bytes=0-19' } })).text).toContain(
          'only for a GET',
        );
    }
  });

  test('with no size given, the last bytes come, unless they could be the start of a key', async () => {
    const b = await brokered();
    let text = 'x '.repeat(5000);
    b.api.handle = ({ headers }, response) => {
      const first = Number(/\d+/.exec(headers.range)[0]);
      response
        .writeHead(206, { 'content-range': `bytes ${first}-${text.length - 1}/*` })
        .end(text.slice(first));
    };
    const part = (range) => b.call('/', { headers: { range: `bytes=${range}` } });
    expect((await part('5000-6999')).text).toBe(text.slice(5000, 7000));
    expect((await part('9990-')).text).toBe(text.slice(9990));
    text += KEY.slice(0, -1);
    expect((await part('9990-9999')).text).toBe('x '.repeat(5));
    const request = b.request('/', { headers: { range: 'bytes=9990-' } }).end();
    await expect(once(request, 'response').then(([reply]) => reply.toArray())).rejects.toThrow();
    expect(b.faults[0].message).toContain('inside a word');
  });

  test('curl resumes a download, and finds a finished one finished', async () => {
    const { api, base, authorization } = await brokered();
    const text = Array.from({ length: 50_000 }, (_, index) => index).join('-');
    api.handle = servesRanges(() => text);
    const file = join(scratch(), 'download');
    const curl = async (...args) =>
      (
        await promisify(execFile)('curl', [
          '-s',
          '--noproxy',
          '*',
          '-H',
          `Authorization: ${authorization}`,
          ...args,
          base,
        ])
      ).stdout;
    writeFileSync(file, text.slice(0, 100_000));
    for (const status of ['206', '416']) {
      expect(await curl('-C', '-', '-o', file, '-w', '%{http_code}')).toBe(status);
      expect(readFileSync(file, 'utf8') === text).toBe(true);
    }
    expect(await curl('-r', '20000-20099')).toBe(text.slice(20_000, 20_100));
  });
});
