import { existsSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test, vi } from 'vitest';
import * as keychain from '../../main/platform/keys/keychain';
import { filesIn, lacks, outcome } from '../support/basics';
import { newProfile } from '../support/gateway';
import { machine, sh } from '../support/processes';
import { keyringSession } from '../support/window/desktop';

async function pairedOn(session) {
  const [owner, device] = [machine(), machine({ env: session.env })];
  const { url } = await owner.gateway();
  return { owner, device, url, deviceId: await device.join(url, owner) };
}

test('with no display and no session bus, join, restart and run work unattended on 0600 files, and status says so', async () => {
  const [owner, server] = [machine(), machine({ real: true })];
  const { url } = await owner.gateway();
  await owner.ok('vault init');
  await owner.ok('vault set A', 'one');
  await server.join(url, owner);
  await (await server.agent()).stop();
  expect(await server.ok('run -- printenv A')).toBe('one\n');
  expect(await server.ok('status')).toContain('unencrypted 0600 files');
  expect(
    new Set(
      filesIn(server.stateDir)
        .filter((path) => !path.includes('/cache/'))
        .map((path) => statSync(path).mode & 0o777),
    ),
  ).toEqual(new Set([0o600]));
});

test('a key that the keychain does not give back is never used', async () => {
  vi.spyOn(keychain, 'askKeychain').mockResolvedValue({ secret: null });
  const { identities } = newProfile({ CLAWDIA_KEYSTORE: 'keychain' });
  expect(await outcome(identities.loadOrCreate('host_1'))).toBe('KEYCHAIN_LOCKED');
  expect(identities.list()).toEqual([]);
  vi.restoreAllMocks();
});

test('processes that need keys at the same moment get the same ones', async () => {
  const { env } = newProfile();
  const made = await Promise.all([1, 2, 3, 4].map(() => newProfile(env).identities.loadOrCreate('host_1')));
  expect(new Set(made.map(({ deviceId }) => deviceId)).size).toBe(1);
});

describe.skipIf(lacks('keyring'))('with a real keyring', () => {
  test('a locked one is called locked, and no new identity is made', async () => {
    const session = await keyringSession();
    const { owner, device, url, deviceId } = await pairedOn(session);
    sh(
      'dbus-send --session --print-reply --dest=org.freedesktop.secrets /org/freedesktop/secrets org.freedesktop.Secret.Service.Lock array:objpath:/org/freedesktop/secrets/collection/login',
      { env: session.env },
    );
    expect(await device.refusal(`join ${url}`)).toBe('KEYCHAIN_LOCKED');
    expect((await device.json('identity')).deviceId).toEqual(deviceId);
    expect((await owner.json('devices list')).pending).toEqual([]);
  });

  test('one that never answers is explained, and the command exits', async () => {
    const session = await keyringSession();
    const { device, url } = await pairedOn(session);
    session.daemon.child.kill('SIGSTOP');
    const result = await device.run(`join ${url}`, '', { env: { CLAWDIA_KEYCHAIN_TIMEOUT: '1' } });
    session.daemon.child.kill('SIGCONT');
    expect(result).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('The keychain did not answer within 1 second.'),
    });
  });

  test('the store in use is recorded, and never changes silently', async () => {
    const { device, url } = await pairedOn(await keyringSession());
    expect(JSON.parse(readFileSync(join(device.stateDir, 'keystore.json'))).kind).toBe('keychain');
    for (const env of [{ DBUS_SESSION_BUS_ADDRESS: 'unix:path=/nowhere' }, { CLAWDIA_KEYSTORE: 'file' }]) {
      expect(await device.run(`join ${url} --json`, '', { env })).toMatchObject({
        code: 1,
        stderr: expect.stringContaining('KEYCHAIN_UNAVAILABLE'),
      });
    }
    expect(existsSync(join(device.stateDir, 'keys'))).toBe(false);
    expect((await device.json('status')).connected).toBe(true);
  });

  test('a bus with no keyring on it means files, with the reason', async () => {
    const { device } = await pairedOn(await keyringSession({ keyring: false }));
    expect((await device.json('status')).keys).toMatch(/0600 files.*no keychain: .*secrets/);
  });

  test.skipIf(lacks('namespaces'))('the CLI starts and pairs on a server that lacks libsecret', async () => {
    const library = sh("readlink -f $(ldconfig -p | sed -n 's/.*libsecret-1.so.0 .*=> //p')").trim();
    const prefix = ['unshare', '--mount', 'sh', '-ec', `mount --bind /dev/null ${library}; exec "$@"`, 'sh'];
    const [owner, server] = [machine(), machine({ env: (await keyringSession()).env, prefix })];
    await server.join((await owner.gateway()).url, owner);
    expect((await server.json('status')).keys).toContain('it needs libsecret');
  });
});
