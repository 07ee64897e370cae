// A client written from the protocol's description, with none of Clawdia's own code.
import { createHash, generateKeyPairSync, sign } from 'node:crypto';
import { request as httpRequest } from 'node:http';
import { request as httpsRequest } from 'node:https';
import WebSocket from 'ws';

export function newKeys() {
  const { publicKey, privateKey } = generateKeyPairSync('ed25519');
  const raw = publicKey.export({ format: 'der', type: 'spki' }).subarray(-32);
  return {
    id: createHash('sha256').update(raw).digest('hex'),
    publicKey: raw.toString('base64url'),
    pem: publicKey.export({ format: 'pem', type: 'spki' }),
    sign: (text) => sign(null, Buffer.from(text), privateKey).toString('base64url'),
  };
}

export function connectParams(
  challenge,
  {
    keys,
    role = 'node',
    scopes = [],
    auth = {},
    version = 'v3',
    name = 'box',
    client: given,
    signedAt = challenge.ts,
    nonce = challenge.nonce,
    ...rest
  },
) {
  const client = {
    id: role === 'node' ? 'node-host' : 'cli',
    mode: role === 'node' ? 'node' : 'cli',
    version: '1',
    platform: 'linux',
    displayName: name,
    ...given,
  };
  const token = auth.token ?? auth.deviceToken ?? auth.bootstrapToken ?? '';
  const fields = [version, keys?.id, client.id, client.mode, role, scopes.join(','), signedAt, token];
  if (version !== 'v1') fields.push(nonce);
  if (version === 'v3') fields.push(client.platform.toLowerCase(), (client.deviceFamily ?? '').toLowerCase());
  const device = keys && {
    id: keys.id,
    publicKey: keys.publicKey,
    signature: keys.sign(fields.join('|')),
    signedAt,
    nonce,
  };
  return { minProtocol: 3, maxProtocol: 4, client, role, scopes, auth, device, ...rest };
}

export class Wire {
  events = [];
  frames = [];
  waiting = new Map();
  calls = 0;

  constructor(url, options) {
    this.socket = new WebSocket(url.replace(/^http/, 'ws'), {
      rejectUnauthorized: false,
      perMessageDeflate: false,
      ...options,
    });
    this.closed = new Promise((resolve) => this.socket.on('close', resolve));
    this.challenge = new Promise((resolve, reject) => {
      this.socket.on('error', reject).on('close', (code) => {
        reject(new Error(`closed ${code}`));
        for (const answer of this.waiting.values()) answer({ ok: false, error: { code: 'CLOSED' } });
      });
      this.socket.on('message', (data) => {
        const frame = JSON.parse(data);
        this.frames.push(frame);
        if (frame.event === 'connect.challenge') resolve(frame.payload);
        else if (frame.type === 'event') this.events.push(frame);
        else this.waiting.get(frame.id)?.(frame);
      });
    });
  }

  /** The whole response frame. */
  send(method, params = {}) {
    if (this.socket.readyState !== WebSocket.OPEN)
      return Promise.resolve({ ok: false, error: { code: 'CLOSED' } });
    const id = String(++this.calls);
    this.socket.send(JSON.stringify({ type: 'req', id, method, params }));
    return new Promise((resolve) => this.waiting.set(id, resolve)).finally(() => this.waiting.delete(id));
  }

  async call(method, params) {
    const { ok, payload, error } = await this.send(method, params);
    if (ok) return payload;
    throw Object.assign(new Error(`${method}: ${error.message}`), {
      code: error.details?.code ?? error.code,
      details: error.details,
    });
  }

  heard(name) {
    return this.events.filter(({ event }) => event === name).map(({ payload }) => payload);
  }

  close() {
    this.socket.close();
    return this.closed;
  }
}

/** Dials and sends `connect`. The result has `hello`, or `error` with its stable `code`. */
export async function connect(url, { socket, tamper = (params) => params, ...options }) {
  const wire = new Wire(url, socket);
  const { payload, error } = await wire.send('connect', tamper(connectParams(await wire.challenge, options)));
  return Object.assign(wire, {
    hello: payload,
    error,
    code: error ? (error.details?.code ?? error.code) : 'ok',
    token: payload?.auth?.deviceToken,
  });
}

export function http(url, { method, json, form, body, headers = {}, ...options } = {}) {
  const content = body ?? (json ? JSON.stringify(json) : form && new URLSearchParams(form).toString());
  const type = form ? 'application/x-www-form-urlencoded' : 'application/json';
  const sent =
    content === undefined
      ? headers
      : { 'content-type': type, 'content-length': Buffer.byteLength(content), ...headers };
  return new Promise((resolve, reject) => {
    const settings = {
      method: method ?? (content === undefined ? 'GET' : 'POST'),
      headers: sent,
      rejectUnauthorized: false,
      agent: false,
      ...options,
    };
    (url.startsWith('https') ? httpsRequest : httpRequest)(url, settings, async (response) => {
      const text = Buffer.concat(await response.toArray()).toString();
      const parsed =
        response.headers['content-type']?.includes('json') && text ? JSON.parse(text) : undefined;
      resolve({ status: response.statusCode, headers: response.headers, text, body: parsed });
    })
      .on('error', reject)
      .end(content);
  });
}

/** An NDJSON link, as a plain device or a page has it. */
export async function link(url, protocols, options) {
  const socket = new WebSocket(url.replace(/^http/, 'ws'), protocols, {
    rejectUnauthorized: false,
    ...options,
  });
  const envelopes = [];
  const waiting = new Map();
  let calls = 0;
  socket.on('message', (data) => {
    const envelope = JSON.parse(data);
    envelopes.push(envelope);
    if (envelope.direction === 'response') waiting.get(envelope.corrId)?.(envelope);
  });
  const closed = new Promise((resolve) => socket.on('close', resolve));
  await new Promise((resolve, reject) => {
    socket
      .on('open', resolve)
      .on('error', reject)
      .on('unexpected-response', (request, { statusCode }) => {
        reject(Object.assign(new Error(`HTTP ${statusCode}`), { code: statusCode }));
        request.destroy();
      });
  });
  const line = (type, payload, corrId = `c${++calls}`) =>
    `${JSON.stringify({ corrId, type, direction: 'request', payload, ts: Date.now() })}\n`;
  return {
    socket,
    envelopes,
    closed,
    line,
    send: (...args) => socket.send(line(...args)),
    of: (type) => envelopes.filter((envelope) => envelope.type === type),
    async call(type, payload = {}) {
      const corrId = `c${++calls}`;
      socket.send(line(type, payload, corrId));
      const reply = await Promise.race([
        new Promise((resolve) => waiting.set(corrId, resolve)),
        closed.then(() => ({ type: 'error', payload: { details: { code: 'CLOSED' } } })),
      ]);
      if (reply.type !== 'error') return reply.payload;
      throw Object.assign(new Error(reply.payload.message), { code: reply.payload.details.code });
    },
  };
}

export const HEARTBEAT = {
  capabilities: ['harness:shell'],
  installedHarnesses: ['shell'],
  ramFreeMb: 1000,
  loadAvg: [0, 0, 0],
  diskFreeGb: 10,
  uptimeSec: 5,
  agentVersion: '1',
};
