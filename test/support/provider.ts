// A mock provider with real TLS, and the other parties of a brokered request.
import { readFileSync } from 'node:fs';
import { createServer as createPlainServer, request as plainRequest } from 'node:http';
import { createServer } from 'node:https';
import { connect } from 'node:net';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { bindingFor } from '../../main/broker/bind';
import { startBrokering } from '../../main/client/broker/start';
import { bind } from '../../main/client/owner/bindings';
import { EMBEDDED } from '../../main/client/profile/connections';
import { scratch } from './basics';
import { operatorOf, testGateway } from './gateway';
import { sh } from './processes';
import { http } from './wire';

export const KEY = 'sk-a-real/key+that-no-device-may-see';

export async function listening(server, later = onTestFinished) {
  const sockets = new Set();
  server.on('connection', (socket) => sockets.add(socket.on('error', () => {})));
  await new Promise((resolve) => server.listen({ port: 0, host: '127.0.0.1', backlog: 4096 }, resolve));
  later(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return { server, sockets, port: server.address().port };
}

/** An authority, and its certificate for localhost and these names. */
export function certificates(names = [], later = onTestFinished) {
  const cwd = scratch(later);
  const key = '-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2';
  const alternatives = ['localhost', ...names].map((name) => `DNS:${name}`).join();
  sh(
    `openssl req -x509 ${key} -subj "/CN=Test ${cwd.slice(-6)}" -keyout ca.key -out ca.pem
     openssl req -x509 ${key} -subj /CN=provider -CA ca.pem -CAkey ca.key -keyout key.pem -out cert.pem -addext subjectAltName=${alternatives},IP:127.0.0.1 -addext basicConstraints=CA:FALSE`,
    { cwd },
  );
  const read = (name) => readFileSync(join(cwd, name));
  return { folder: cwd, ca: join(cwd, 'ca.pem'), key: read('key.pem'), cert: read('cert.pem') };
}

/** It notes each request in `seen`, and answers by `handle`, which can be changed. */
export async function provider({ names, tls = certificates(names) } = {}) {
  const self = {
    ca: tls.ca,
    seen: [],
    async handle(request, response, noted) {
      noted.body = Buffer.concat(await request.toArray().catch(() => [])).toString();
      response.end('hello');
    },
  };
  const server = createServer(tls, (request, response) => {
    const { method, url, headers } = request;
    self.seen.push({ method, url, headers });
    self.handle(request, response, self.seen.at(-1));
  });
  const { port, sockets } = await listening(server);
  return Object.assign(self, { server, sockets, port, origin: `https://localhost:${port}` });
}

/** An HTTPS proxy that leads every host to one port, and notes the hosts. */
export async function proxyTo(port) {
  const hosts = [];
  const server = createPlainServer().on('connect', ({ url }, near) => {
    hosts.push(url);
    const far = connect(port, '127.0.0.1', () => near.write('HTTP/1.1 200 OK\r\n\r\n'));
    far
      .on('error', () => near.destroy())
      .pipe(near)
      .pipe(far);
  });
  return { hosts, url: `http://127.0.0.1:${(await listening(server)).port}` };
}

/** A gateway whose `API_KEY` is bound to a provider, and a run on a device that may use it, all in this process. */
export async function brokered({ choice = {}, name = 'API_KEY', gateway = {}, env = {} } = {}) {
  const api = await provider();
  const g = await testGateway({ ...gateway, env: { NODE_EXTRA_CA_CERTS: api.ca, ...gateway.env } });
  const vault = await g.setUpVault({ [name]: `${KEY}\n` });
  const owner = await operatorOf(g.profile, EMBEDDED);
  const binding = bindingFor('default', name, { to: [api.origin], urlVariable: 'API_URL', ...choice });
  await bind(owner, binding);
  const url = (await gateway.via?.(g)) ?? g.url;
  const pi = await g.member({ name: 'pi', use: ['default'], url });
  const faults = [];
  const { variables, release } = await startBrokering({
    profile: pi.profile,
    connection: pi.profile.connections.current(),
    bindings: new Map([[name, binding]]),
    env,
    report: (fault) => faults.push(fault),
  });
  onTestFinished(release);
  const { [name]: placeholder, API_URL: base } = variables;
  const authorization = `Bearer ${placeholder}`;
  const { port, pathname } = new URL(base);
  const options = (path, more = {}) => ({
    port,
    path: pathname + path,
    agent: false,
    ...more,
    headers: { authorization, ...more.headers },
  });
  return {
    ...{ api, g, vault, owner, pi, faults, variables, placeholder, base, authorization },
    call: (path = '/', more = {}) => http(base, options(path, more)),
    request: (path = '/', more = {}) =>
      plainRequest({ host: '127.0.0.1', ...options(path, more) }).on('error', () => {}),
    /** Resolves to the response, once its head has come. */
    open(path, more) {
      return new Promise((resolve) =>
        this.request(path, more)
          .on('response', (response) => resolve(response.on('error', () => {})))
          .end(),
      );
    },
  };
}
