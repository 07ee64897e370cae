import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { hostname, userInfo } from 'node:os';
import { join } from 'node:path';
import tls from 'node:tls';
import { describe, expect, test } from 'vitest';
import { freePort, lacks, scratch } from '../support/basics';
import { forwarder } from '../support/gateway';
import { homeVault, joined } from '../support/households';
import { homeNetwork, laptopAndPi, nextConnection } from '../support/lan';
import { machine, Running, sh } from '../support/processes';
import { keyringSession } from '../support/window/desktop';

const remotes = async (host) => (await host.json('connections')).connections.slice(1);

describe('by hand', () => {
  async function movedGateway() {
    const { laptop, gateway, url } = await homeVault();
    const pi = await joined(url, laptop, 'pi');
    await gateway.stop();
    const [{ name }] = await remotes(pi);
    return { laptop, pi, name, oldUrl: url, url: (await laptop.gateway()).url };
  }

  test('`connections move` keeps the keys, and a script that names the old address follows', async () => {
    const { pi, name, url, oldUrl } = await movedGateway();
    expect(await pi.refusal('vault get A')).toBe('UNREACHABLE');
    await pi.ok(`connections move ${name} ${url}`);
    expect(await pi.ok(`vault get A --gateway ${oldUrl}`)).toBe('one');
    expect((await pi.json('identity')).deviceId).toEqual(pi.id);
  });

  test('`join` at the new address moves, and nobody is asked', async () => {
    const { laptop, pi, url } = await movedGateway();
    expect(await pi.json(`join ${url} --code --timeout 5`)).toMatchObject({
      deviceId: pi.id,
      moved: true,
      url,
    });
    expect(await remotes(pi)).toHaveLength(1);
    expect((await laptop.json('devices list')).pending).toEqual([]);
  });

  test('another gateway is not moved to, is sent nothing when it takes the new address, and gets other keys at the old', async () => {
    const { laptop, pi, name, url, oldUrl } = await movedGateway();
    const other = machine();
    await other.gateway(`--port ${new URL(oldUrl).port}`);
    const tap = await forwarder(oldUrl);
    expect(await pi.refusal(`connections move ${name} ${tap.url}`)).toBe('CERTIFICATE_MISMATCH');
    tap.target = url;
    await pi.ok(`connections move ${name} ${tap.url}`);
    Object.assign(tap, { target: oldUrl, traffic: [] });
    expect(await pi.refusal('vault get A')).toBe('CERTIFICATE_MISMATCH');
    expect(tap.traffic.join('')).not.toMatch(/upgrade|eyJ/i);

    await pi.ok(`connections move ${name} ${url}`);
    expect(await pi.join(oldUrl, other)).not.toBe(pi.id);
    expect(await pi.ok(`vault get A --gateway ${name}`)).toBe('one');
    expect((await laptop.json('devices list')).paired).toHaveLength(2);
  });

  test.skipIf(lacks('shells'))(
    'a proxy with a trusted certificate is followed only where the gateway names it',
    async () => {
      const folder = scratch();
      const make = 'openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2';
      sh(`${make} -subj /CN=localhost -addext subjectAltName=DNS:localhost -keyout key -out cert`, {
        cwd: folder,
      });
      const [key, cert] = ['key', 'cert'].map((name) => readFileSync(join(folder, name)));
      const { laptop, gateway, url } = await homeVault();
      const pi = await joined(url, laptop, 'pi', {
        host: machine({ env: { NODE_EXTRA_CA_CERTS: join(folder, 'cert') } }),
      });
      const proxy = await forwarder(url, { serve: (handle) => tls.createServer({ key, cert }, handle) });
      const [publicUrl, [{ name }]] = [`https://localhost:${proxy.port}`, await remotes(pi)];
      expect(await pi.refusal(`connections move ${name} ${publicUrl}`)).toBe('CERTIFICATE_MISMATCH');
      const viaProxy = await joined(publicUrl, laptop, 'nas', {
        host: machine({ env: { NODE_EXTRA_CA_CERTS: join(folder, 'cert') } }),
      });
      await viaProxy.ok(`connections move ${publicUrl} ${url}`);
      await gateway.stop();
      const second = await laptop.gateway();
      proxy.target = second.url;
      await viaProxy.ok(`connections move ${url} ${publicUrl}`);
      expect(await viaProxy.ok('vault get A')).toBe('one');
      await second.stop();
      proxy.target = (await laptop.gateway(`--port 0 --public-url ${publicUrl}`)).url;
      await pi.ok(`connections move ${name} ${publicUrl}`);
      expect(await pi.ok('vault get A')).toBe('one');
    },
  );
});

describe.skipIf(lacks('namespaces'))('on a home network', () => {
  test('a connected agent follows a new address by itself, and the app’s links change', async () => {
    const { laptop, pi, deviceId } = await laptopAndPi(await homeNetwork());
    const connected = nextConnection(await pi.agent());
    laptop.lease(99);
    await connected();
    expect(await pi.json('status')).toMatchObject({ url: 'https://192.168.7.99:18791', deviceId });
    expect((await laptop.json('invite')).link).toContain('192.168.7.99');
  });

  test('without mDNS, an address that the gateway has named is found', async () => {
    const { laptop, pi } = await laptopAndPi(await homeNetwork(), { env: { CLAWDIA_DISCOVERY: 'off' } });
    await pi.agent();
    await laptop.ok('settings otherAddresses https://192.168.7.50:18791');
    await expect.poll(async () => (await remotes(pi))[0].addresses).toContain('https://192.168.7.50:18791');
    laptop.lease(50);
    expect(await pi.ok('vault get A')).toBe('one');
  });

  test.skipIf(lacks('keyring'))(
    'a released device with a keychain upgrades after its gateway has moved',
    async () => {
      const [lan, { env }] = [await homeNetwork(), await keyringSession()];
      const bus = { DBUS_SESSION_BUS_ADDRESS: env.DBUS_SESSION_BUS_ADDRESS };
      const { laptop, pi } = await laptopAndPi(lan, {
        env: bus,
        cli: [process.execPath, process.env.CLAWDIA_TEST_RELEASE],
      });
      laptop.lease(21);
      const upgraded = machine({ prefix: pi.prefix, env: { ...bus, CLAWDIA_STATE_DIR: pi.stateDir } });
      expect(await upgraded.ok('vault get A')).toBe('one');
      expect((await upgraded.json('status')).keystore).toBe('keychain');
      expect(await pi.refusal('vault get A')).toBe('STORE_TOO_NEW');
    },
  );

  test('a job with a read-only state directory follows too', async () => {
    const { laptop, pi } = await laptopAndPi(await homeNetwork());
    const readOnly = [
      'unshare',
      '--mount',
      'sh',
      '-ec',
      `mount -o bind,ro ${pi.stateDir} ${pi.stateDir}; exec "$@"`,
      'sh',
    ];
    laptop.lease(21);
    const locked = machine({ prefix: [...pi.prefix, ...readOnly], env: { CLAWDIA_STATE_DIR: pi.stateDir } });
    expect(await locked.run('vault get A')).toMatchObject({
      stdout: 'one',
      stderr: expect.stringContaining('address could not be saved'),
    });
  });

  test('a second gateway at the first one’s old address gets other keys, and both work', async () => {
    const lan = await homeNetwork();
    const { laptop, pi, url, deviceId } = await laptopAndPi(lan);
    laptop.lease(21);
    const other = await lan.host(20);
    await other.gateway('--lan');
    expect(await pi.join(url, other)).not.toBe(deviceId);
    expect((await remotes(pi)).map((one) => one.url)).toEqual(['https://192.168.7.21:18791', url]);
    expect(await pi.ok('vault get A --gateway https://192.168.7.21:18791')).toBe('one');
  });

  test('`join` with no address lists the gateways nearby, and on a terminal joins the chosen one', async () => {
    const lan = await homeNetwork();
    const [laptop, quiet, pi] = [await lan.host(20), await lan.host(21), await lan.host(30)];
    await Promise.all([laptop.gateway('--lan'), quiet.gateway([])]);
    const { code, stderr } = await pi.run('join --json');
    expect(code).toBe(2);
    expect(JSON.parse(stderr).error.nearby).toMatchObject([{ url: 'https://192.168.7.20:18791' }]);
    const terminal = pi.terminal('join');
    await terminal.says(/Join which/);
    terminal.type('1');
    await laptop.ok(`devices approve ${(await terminal.says(/devices approve ([\w-]+)\s/))[1]}`);
    expect((await terminal.exited).code).toBe(0);
  });

  test.skipIf(lacks('avahi'))(
    'Avahi sees the advertisement and its name, which say nothing of the owner',
    async () => {
      const lan = await homeNetwork();
      const [laptop, desk] = [await lan.host(20), await lan.host(30)];
      await laptop.gateway('--lan');
      const { nearbyName } = (await laptop.json('status')).gateway.clawdia.network;
      const script = `mount -t tmpfs none /run; mkdir /run/dbus; dbus-daemon --system --nopidfile
      avahi-daemon --no-drop-root --no-chroot --no-rlimits --daemonize
      until avahi-browse -rtpk _clawdia._tcp | grep '^='; do sleep 0.2; done; avahi-resolve -4n ${nearbyName}.local`;
      const avahi = new Running([
        ...desk.prefix,
        'unshare',
        '--mount',
        '--pid',
        '--fork',
        '--kill-child',
        'sh',
        '-ec',
        script,
      ]);
      const { stdout } = await avahi.exited;
      expect(stdout).toContain(`;${nearbyName};_clawdia._tcp;local;${nearbyName}.local;192.168.7.20;18791;`);
      expect(stdout).toContain(`${nearbyName}.local\t192.168.7.20`);
      expect(stdout.split(/\W/)).not.toEqual(expect.arrayContaining([hostname()]));
      expect(stdout).not.toContain(userInfo().username);
    },
  );

  test('the gateway moves to another machine: devices follow, and the laptop stays an owner', async () => {
    const lan = await homeNetwork();
    const { laptop, pi, gateway, recoveryKey } = await laptopAndPi(lan);
    const [server, agent] = [await lan.host(40), await pi.agent('--allow shell')];
    const move = 'connections move local https://192.168.7.40:18791';
    const carry = async (name) => {
      await laptop.ok(`backup ${name}`);
      cpSync(join(laptop.home, name), join(server.home, name));
      await server.ok(`restore ${name} --keep-owner --yes`, recoveryKey);
    };
    const prompt = 'echo before; until [ -e go ]; do sleep 0.1; done; echo after';
    const reader = laptop.start(['sessions', 'start', '--harness', 'shell', '--keep-running', prompt]);
    await reader.says(/before/);
    await carry('early.age');
    await laptop.ok('vault set A', 'two');
    expect(await laptop.refusal(move)).toBe('GATEWAY_RUNNING');
    await gateway.stop();
    pi.unplug();
    const stale = await server.gateway('--lan');
    expect(await laptop.refusal(move)).toBe('CONFLICT');
    await stale.stop();
    pi.plugIn();

    await carry('state.age');
    const connected = nextConnection(agent);
    const serving = await server.gateway('--lan');
    await laptop.ok(move);
    writeFileSync(join(pi.home, 'go'), '');
    expect(await reader.exited).toMatchObject({ code: 0, stdout: 'before\nafter\n' });
    expect(await laptop.ok('doctor')).toContain('has the pinned key');
    await connected();
    await laptop.ok('vault set A', 'three');
    expect(await pi.ok('vault get A')).toBe('three');
    expect(await laptop.ok(['sessions', 'start', '--harness', 'shell', 'echo ran'])).toBe('ran\n');
    const empty = await laptop.gateway('--lan');
    expect((await empty.event('network')).pin).not.toBe((await remotes(pi))[0].key);

    await Promise.all([empty.stop(), serving.stop()]);
    await laptop.ok(`restore ${(await server.json('backup back.age')).path} --yes`, recoveryKey);
    await laptop.gateway('--lan');
    await expect.poll(() => laptop.refusal('vault set A', 'four')).toBe('ok');
    expect(await pi.ok('vault get A')).toBe('four');
    expect(await remotes(laptop)).toEqual([]);
  });
});

test('an address that is edited by hand inherits no secret', async () => {
  const { laptop, url } = await homeVault();
  const pi = await joined(url, laptop, 'pi');
  const path = join(pi.stateDir, 'connections.json');
  writeFileSync(
    path,
    readFileSync(path, 'utf8').replace(`"${url}"`, `"http://127.0.0.1:${await freePort()}"`),
  );
  expect((await pi.run('vault get A')).stderr).toContain('connections move');
});
