import { readFileSync } from 'node:fs';
import { join as joinPath } from 'node:path';
import tls from 'node:tls';
import { expect, test } from 'vitest';
import { join } from '../../main/agent/join';
import { dial } from '../../main/client/control/handshake';
import { pinOf } from '../../main/platform/network/certificate';
import { LAN, lacks, outcome, scratch } from '../support/basics';
import { forwarder, relayTo, SHARED, testGateway } from '../support/gateway';
import { machine, sh } from '../support/processes';
import { connect, http } from '../support/wire';

test.skipIf(lacks('namespaces'))(
  'only loopback listens until the network is allowed, and then only TLS does',
  async () => {
    const g = await testGateway();
    const port = new URL(g.url).port;
    expect(await outcome(http(`http://${LAN}:${port}/healthz`))).toBe('ECONNREFUSED');
    expect((await g.call('gateway.status')).clawdia.network).toMatchObject({ listening: false, url: g.url });

    await g.call('settings.set', { network: true });
    const { url, pin } = (await g.call('gateway.status')).clawdia.network;
    expect(new URL(url).hostname).toEqual(LAN);
    expect((await http(`${url}/healthz`)).status).toBe(200);
    expect(await outcome(http(`${url.replace('https', 'http')}/healthz`))).toBe('ECONNRESET');
    expect(await outcome(http(`http://${LAN}:${port}/healthz`))).toBe('ECONNREFUSED');
    await g.restart();
    expect((await g.call('gateway.status')).clawdia.network).toMatchObject({ url, pin });

    const over = await connect(url, { role: 'operator', auth: { token: SHARED } });
    await g.call('settings.set', { network: false });
    await over.closed;
    expect(await outcome(http(`${url}/healthz`))).toBe('ECONNREFUSED');
  },
);

test.skipIf(lacks('shells'))(
  'a certificate from an authority is verified as usual, and pinned only on request',
  async () => {
    const folder = scratch();
    const make = 'openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2';
    sh(
      `${make} -subj /CN=ca -keyout ca.key -out ca.pem; ${make} -subj /CN=localhost -addext subjectAltName=DNS:localhost -CA ca.pem -CAkey ca.key -keyout key -out cert`,
      { cwd: folder },
    );
    const [key, cert] = ['key', 'cert'].map((name) => readFileSync(joinPath(folder, name)));
    const owner = machine();
    const gateway = await owner.gateway();
    const { port } = await forwarder(gateway.url, {
      serve: (handle) => tls.createServer({ key, cert }, handle),
    });
    const trusting = () => machine({ env: { NODE_EXTRA_CA_CERTS: joinPath(folder, 'ca.pem') } });
    expect(await machine().refusal(`join https://localhost:${port}`)).toBe('CERTIFICATE_UNTRUSTED');
    expect(await trusting().refusal(`join https://127.0.0.1:${port}`)).toBe('CERTIFICATE_UNTRUSTED');
    for (const [as, pin] of [
      [[], undefined],
      [['--pin'], pinOf(cert)],
    ]) {
      const device = trusting();
      await device.join(`https://localhost:${port}`, owner, { as });
      expect((await device.json('connections')).connections[1].pin).toBe(pin);
      await (await device.agent()).stop();
    }
  },
);

test('another key at the gateway’s address is sent nothing, and explains itself where the gateway is nowhere else', async () => {
  const g = await testGateway({ lan: true });
  const [path, relay] = [await forwarder(g.lanUrl), await relayTo(g)];
  const { profile, connection } = await g.member({ url: path.url });
  expect(connection.pin).toBe(g.hub.network.view().pin);
  path.target = relay.url;
  await g.stop();
  await expect(dial(profile, connection, { role: 'node' })).rejects.toMatchObject({
    code: 'CERTIFICATE_MISMATCH',
    message: expect.stringContaining('has changed'),
    hint: expect.stringContaining('connections remove'),
  });
  expect(await outcome(join(profile, { url: path.url }, { role: 'node', code: true }))).toBe(
    'CERTIFICATE_MISMATCH',
  );
  expect(relay.traffic).toEqual([]);
});
