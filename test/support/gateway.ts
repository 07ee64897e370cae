import { connect as connectSocket, createServer } from 'node:net';
import { join as joinPath } from 'node:path';
import tls from 'node:tls';
import { generateX25519Identity, identityToRecipient } from 'age-encryption';
import { onTestFinished } from 'vitest';
import { join } from '../../main/agent/join';
import { Operator } from '../../main/client/control/operator';
import { approve } from '../../main/client/owner/requests';
import { EMBEDDED } from '../../main/client/profile/connections';
import { Profile } from '../../main/client/profile/profile';
import { applyRevoke } from '../../main/client/revoking/revoke';
import { revokerOf } from '../../main/client/revoking/revoker';
import { startGateway } from '../../main/gateway/gateway';
import { selfSigned } from '../../main/platform/network/certificate';
import { ownerSocketPath } from '../../main/platform/paths';
import { newRecoveryKey } from '../../main/vault/owner/recovery-key';
import { scratch } from './basics';
import { connect, http, link, newKeys } from './wire';

export const SHARED = 'a-shared-operator-token';

export function newProfile(extra = {}, clock = undefined) {
  const warnings = [];
  const env = {
    PATH: process.env.PATH,
    CLAWDIA_STATE_DIR: joinPath(scratch(), 'state'),
    CLAWDIA_KEYSTORE: 'file',
    CLAWDIA_DISCOVERY: process.env.CLAWDIA_DISCOVERY,
    ...extra,
  };
  return Object.assign(new Profile(env, (message) => warnings.push(message), clock), { warnings });
}

export async function newAgeKey() {
  const ageIdentity = await generateX25519Identity();
  return { ageIdentity, ageRecipient: await identityToRecipient(ageIdentity) };
}

export async function operatorOf(
  profile,
  connection = profile.connections.current(),
  options = { role: Operator.memberRole(connection) },
) {
  const operator = await Operator.connect(profile, connection, options);
  onTestFinished(() => operator.close());
  return operator;
}

/** Knocks, has `approve` decide, and knocks again as soon as it has, without the pause that a person is given. */
export async function joinApproved(profile, url, options, approve) {
  let approved;
  const clock = {
    now: () => profile.clock.now(),
    after(ms, action) {
      // The pause between knocks is the only wait that is under a second.
      return profile.clock.after(ms < 1000 ? 10 : ms, () => void Promise.resolve(approved).then(action));
    },
  };
  const stop = new AbortController();
  const onWaiting = ({ requestId }) => {
    approved ??= approve(requestId).catch((error) => stop.abort(error));
  };
  return join(
    Object.create(profile, { clock: { value: clock } }),
    { url },
    { timeoutMs: 30_000, ...options, signal: stop.signal, onWaiting },
  ).finally(() => stop.signal.throwIfAborted());
}

export const bytes = (text) => new TextEncoder().encode(text);
export const secrets = (values) =>
  Object.entries(values).map(([name, value]) => ({ name, value: bytes(value) }));
export const read = async (vault, ...what) => Buffer.from(await vault.reader.get(...what)).toString();

/** A real gateway in this process, on real sockets, with its owner connected. */
export async function testGateway({
  env = {},
  profile = newProfile({ CLAWDIA_GATEWAY_TOKEN: SHARED, ...env }),
  ...options
} = {}) {
  const g = {
    profile,
    stateDir: profile.stateDir,
    clock: options.clock,

    async start(changes = {}) {
      const port = g.url ? Number(new URL(g.url).port) : 0;
      g.gateway = await startGateway({
        ...options,
        port,
        ...(options.lan && { lanPort: Number(new URL(g.lanUrl ?? 'https://x:0').port) }),
        ...changes,
        env: { ...profile.env, ...changes.env },
      });
      Object.assign(g, { url: g.gateway.url, hub: g.gateway.hub });
      if (options.lan) g.lanUrl = `https://127.0.0.1:${new URL(g.hub.network.view().url).port}`;
      g.owner = await connect('ws://localhost', {
        role: 'operator',
        socket: { createConnection: () => connectSocket(ownerSocketPath(g.stateDir)) },
      });
    },

    stop: () => g.gateway.close(),

    async restart(changes) {
      await g.stop();
      await g.start(changes);
    },

    call: (method, params) => g.owner.call(method, params),
    pending: async () => (await g.call('device.pair.list')).pending,
    paired: async () =>
      (await g.call('device.pair.list')).paired.filter(({ approvedVia }) => approvedVia !== 'local'),
    audit: async (action) => (await g.call('audit.list', { action, limit: 500 })).entries,

    async knock(given = {}) {
      const ask = { keys: newKeys(), ...given };
      const { error, code } = await connect(g.url, ask);
      return { ...ask, code, error, requestId: error?.details?.requestId };
    },

    /** A foreign device, approved and connected. `again` dials once more with its token. */
    async admit(given = {}) {
      const ask = { keys: newKeys(), ...given };
      await g.call('device.pair.approve', { requestId: (await g.knock(ask)).requestId });
      const wire = await connect(g.url, ask);
      return Object.assign(wire, {
        keys: ask.keys,
        id: ask.keys.id,
        again: (more) => connect(g.url, { ...ask, auth: { token: wire.token }, ...more }),
      });
    },

    /** A device that paired with an age key alone. */
    async plain(invite = {}) {
      const [{ token }, key] = [await g.call('invites.create', invite), await newAgeKey()];
      const { body } = await http(`${g.url}/api/auth/pair-complete`, {
        json: { token, devicePubkey: key.ageRecipient, capabilities: [] },
      });
      return { ...key, ...body, link: () => link(`${g.url}/ws/device`, [body.deviceJWT]) };
    },

    /** Clawdia's own client on another profile, which knocks and is approved. */
    async member({
      role = 'node',
      name = 'member',
      collections,
      use,
      url = g.url,
      approver,
      profile: own = newProfile(),
    } = {}) {
      const admit = async (requestId) =>
        approver
          ? approve(approver, await approver.call('requests.find', { id: requestId }), collections)
          : g.call('device.pair.approve', { requestId, collections, use });
      const joined = await joinApproved(own, url, { role, name }, admit);
      return {
        ...joined,
        access: joined.vault,
        profile: own,
        vault: async () => (await operatorOf(own)).vault(),
      };
    },

    async setUpVault(values = {}) {
      const vault = await g.vault();
      g.recovery = await newRecoveryKey();
      await vault.setUp(g.recovery);
      await vault.set('default', secrets(values));
      return vault;
    },

    vault: async () => (await operatorOf(profile, EMBEDDED)).vault(),

    /** A signed-in browser, as its cookies. */
    async browser(as = 'approver', origin = g.url) {
      const token = (await g.call('browsers.invite', { as })).link.split('#signin=')[1];
      const reply = await http(`${g.url}/api/auth/sign-in`, {
        json: { token },
        headers: { origin, host: new URL(origin).host },
      });
      const pairs = reply.headers['set-cookie'].map((cookie) => cookie.split(';')[0]);
      const headers = { cookie: pairs.join('; '), origin, host: new URL(origin).host };
      const [jwt, marker] = pairs.map((pair) => pair.split('=')[1]);
      const id = JSON.parse(Buffer.from(jwt.split('.')[1], 'base64url')).sub;
      return {
        id,
        token,
        reply,
        headers,
        jwt,
        marker,
        link: () => link(`${g.url}/ws/browser`, [], { headers }),
      };
    },
  };
  await g.start();
  onTestFinished(() => g.stop());
  return g;
}

/** A TCP forwarder that records what passes, and can stall or cut it. */
export async function forwarder(url, { serve = createServer, dial = connectSocket } = {}) {
  const sockets = new Set();
  const relay = { traffic: [], connections: 0, stalled: false, target: url };
  const server = serve((near) => {
    const far = dial({ port: Number(new URL(relay.target).port), host: '127.0.0.1' });
    relay.connections++;
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      sockets.add(from);
      from.on('data', (chunk) => {
        relay.traffic.push(chunk);
        if (!relay.stalled) to.write(chunk);
      });
      from.on('error', () => {}).on('close', () => relay.stalled || to.end());
    }
  });
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  relay.cut = () => {
    for (const socket of sockets) socket.destroy();
  };
  onTestFinished(() => {
    relay.cut();
    server.close();
  });
  return Object.assign(relay, {
    port: server.address().port,
    url: `${new URL(url).protocol}//127.0.0.1:${server.address().port}`,
  });
}

/** A proxy that wants a bearer key, in front of a gateway. */
export async function guardedBy(key, url) {
  const { port } = await forwarder(url, {
    serve: (handle) =>
      createServer((socket) =>
        socket
          .on('error', () => {})
          .once('data', (head) => {
            if (!head.includes(`Bearer ${key}\r\n`))
              return socket.end('HTTP/1.1 401 Unauthorized\r\nContent-Length: 0\r\n\r\n');
            socket.pause().unshift(head);
            handle(socket);
            socket.resume();
          }),
      ),
  });
  return `http://127.0.0.1:${port}`;
}

/** Ends TLS with a key of its own, and sees everything in the clear. */
export async function relayTo(g) {
  const certificate = await selfSigned(['127.0.0.1'], Date.now());
  return forwarder(g.lanUrl, {
    serve: (handle) => tls.createServer(certificate, handle),
    dial: (to) => tls.connect({ ...to, rejectUnauthorized: false }),
  });
}

/** Revokes a device as an owner's client does, and signs nothing again. */
export const revokeFrom = (operator, id) => applyRevoke(revokerOf(operator), { id, keeps: false });
