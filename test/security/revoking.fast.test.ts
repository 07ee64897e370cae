// Nothing is left behind by a revoke, a rotation or a restore.
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { recoveryProof } from '../../main/protocol/wire/proofs';
import { openSqliteFile } from '../../main/storage/sql/sqlite-library';
import { readRecoveryKey } from '../../main/vault/owner/recovery-key';
import { outcome } from '../support/basics';
import { newAgeKey } from '../support/gateway';
import { blindVault, exposedNames, homeVault, joined, knocking, signIn } from '../support/households';
import { machine } from '../support/processes';
import { http, newKeys } from '../support/wire';
import { living, withGuest } from './scenes';

const pairedNames = async (owner) =>
  (await owner.json('devices list')).paired.map(({ displayName }) => displayName);

describe('an operator that is revoked', () => {
  test('takes the browsers that it signed in with it, and no others', async () => {
    const { laptop, url, browser } = await withGuest();
    const ownPhone = await signIn(url, (await laptop.json('open --phone')).link);
    await laptop.ok('devices revoke guest --yes');
    expect(await outcome(browser.call('invites.create'))).toBe(401);
    expect(await outcome(ownPhone.call('invites.create'))).toBe('ok');
  });

  test('has what it added listed, with the one command that revokes those too', async () => {
    const { laptop, friend, url, guestsKey, recoveryKey } = await withGuest();
    const { stderr } = await laptop.run('devices revoke guest --yes');
    expect(stderr).toMatch(/friend[\s\S]*a recovery key|a recovery key[\s\S]*friend/);
    await laptop.ok(`${/clawdia (devices revoke \S+ --and-added)/.exec(stderr)[1]} --yes`);
    expect(await friend.refusal('vault get A')).toBe('DEVICE_REVOKED');
    expect(await machine().refusal(`recover ${url}`, guestsKey)).toBe('AUTH_TOKEN_MISMATCH');
    expect(await machine().refusal(`recover ${url}`, recoveryKey)).toBe('ok');
  });

  test('loses its recovery key on a blind gateway that leaves that key off the list', async () => {
    const { laptop, liar } = await withGuest(blindVault);
    liar.rewrite('devices.added', (told) => ({ ...told, added: [] }));
    await laptop.ok('devices revoke guest --and-added --yes');
    expect((await living(laptop)).map(({ displayName }) => displayName)).toEqual(['laptop', 'Recovery key']);
  });

  test('is named, with the time, on the recipients that it made', async () => {
    const { laptop } = await withGuest();
    const made = (await living(laptop)).filter(({ addedByName }) => addedByName === 'guest');
    expect(made).toMatchObject([
      { kind: 'recovery', added_at: expect.stringMatching(/^\d{4}-/) },
      { displayName: 'friend' },
    ]);
  });
});

test('revoking the first owner and all that it added spares the last recovery key and the machine that asks', async () => {
  const { url, recoveryKey, laptop } = await blindVault();
  await joined(url, laptop, 'pi');
  const fresh = machine();
  await fresh.ok(`recover ${url} --name fresh`, recoveryKey);
  const { stderr } = await fresh.run('devices revoke laptop --and-added --yes');
  expect(stderr).toContain('it is the last recovery key');
  expect((await living(fresh)).map(({ displayName }) => displayName)).toEqual(['Recovery key', 'fresh']);
});

test('a revoked recovery key’s unspent token admits nobody', async () => {
  const { laptop, url, recoveryKey } = await homeVault();
  const [key, keys, { ageRecipient }] = [await readRecoveryKey(recoveryKey), newKeys(), await newAgeKey()];
  const { nonce } = (await http(`${url}/api/auth/nonce`)).body;
  const signature = key.sign(recoveryProof(nonce, keys.id));
  const { token } = (
    await http(`${url}/api/auth/recover`, {
      json: { nonce, deviceId: keys.id, signingKey: key.publicKey, signature },
    })
  ).body;
  await laptop.ok('vault add-recovery');
  await laptop.ok(`vault revoke ${key.ageRecipient} --yes`);
  const proof = keys.sign(`clawdia/enrol/v1\n${JSON.stringify([token, ageRecipient, ''])}`);
  const { status } = await http(`${url}/api/auth/recover-complete`, {
    json: { token, devicePubkey: ageRecipient, device: { publicKey: keys.publicKey, signature: proof } },
  });
  expect(status).toBe(410);
});

describe('after `gateway rotate-key`', () => {
  async function askingAgain(makeVault = homeVault) {
    const scene = await makeVault();
    const { laptop, url, server, liar } = scene;
    const pi = await joined(url, laptop, 'pi', { approve: '--collection default,prod' });
    await (server ?? laptop).ok('gateway rotate-key --yes');
    if (server) await laptop.join(liar.url, server, { as: '--operator' });
    return { ...scene, pi, ...(await knocking(url, [], pi)) };
  }
  const readBy = async (owner, name) =>
    (await living(owner)).find(({ displayName }) => displayName === name)?.collections ?? [];

  describe.each([
    ['its own gateway', homeVault],
    ['a blind gateway', blindVault],
  ])('for an owner on %s', (_, makeVault) => {
    test.each([
      ['', ['default', 'prod']],
      [' --no-vault', []],
      [' --collection prod', ['prod']],
    ])('`devices approve ID%s` leaves a device reading %j', async (flags, collections) => {
      const { laptop, requestId } = await askingAgain(makeVault);
      await laptop.ok(`devices approve ${requestId}${flags}`);
      expect(await readBy(laptop, 'pi')).toEqual(collections);
    });

    test('a rejected device is no recipient, and what it read is exposed', async () => {
      const { laptop, requestId } = await askingAgain(makeVault);
      await laptop.ok(`devices reject ${requestId}`);
      expect(await readBy(laptop, 'pi')).toEqual([]);
      expect(await exposedNames(laptop)).toEqual(['A', 'P']);
    });
  });

  test('with no owner at hand, `--no-vault` cuts the device off from the vault and leaves a re-key due', async () => {
    const { laptop, server, pi, requestId, joining } = await askingAgain(blindVault);
    await server.ok(`devices approve ${requestId} --no-vault`);
    await joining.exited;
    expect(await pi.refusal('vault get A')).toBe('VAULT_NO_ACCESS');
    expect(await laptop.refusal('vault set A', 'new')).toBe('VAULT_REKEY_DUE');
    await laptop.ok('vault rekey');
    expect(await readBy(laptop, 'pi')).toEqual([]);
  });

  test('a browser that was a recipient does not hold up writes', async () => {
    const { laptop, url } = await homeVault();
    const browser = await signIn(url, (await laptop.json('open')).link);
    await browser.call('vault.offerKey', { ageRecipient: (await newAgeKey()).ageRecipient });
    await laptop.ok('vault grant Browser');
    await laptop.ok('gateway rotate-key --yes');
    expect(await laptop.refusal('vault set A', 'new')).toBe('ok');
  });
});

describe('a restore', () => {
  /** Backs up with `old` a member and an invite open. Then `late` joins by that invite, and both are revoked. */
  async function restored(flags = []) {
    const { laptop, gateway, url, recoveryKey } = await homeVault();
    const old = await joined(url, laptop, 'old');
    const { link } = await laptop.json('invite');
    await laptop.ok('backup state.age');
    const keyOfBackup = collectionKey(laptop);
    await machine().ok(`join ${link} --name late`);
    for (const name of ['late', 'old']) await laptop.ok(`devices revoke ${name} --yes`);
    await gateway.stop();
    const { stderr } = await laptop.run(['restore', 'state.age', '--yes', ...flags], recoveryKey);
    await laptop.gateway(`--port ${new URL(url).port}`);
    await laptop.ok('vault verify --accept-rollback');
    return { laptop, link, old, stderr, keyOfBackup };
  }

  /** The public key under which `default` is stored now. */
  function collectionKey({ stateDir }) {
    const file = openSqliteFile(join(stateDir, 'gateway.db'));
    const ops = file
      .prepare('SELECT body FROM vault_log ORDER BY seq')
      .all()
      .flatMap(({ body }) => JSON.parse(body).ops);
    file.close();
    return ops.findLast(({ op, collection }) => op === 'epoch' && collection === 'default').publicKey;
  }

  test('stores nothing under the key that the backup had', async () => {
    const { laptop, keyOfBackup } = await restored();
    await laptop.ok('vault set A', 'new');
    expect(collectionKey(laptop)).not.toBe(keyOfBackup);
  });

  test('does not bring a spent invite back', async () => {
    const { link } = await restored();
    expect(await machine().refusal(`join ${link}`)).toBe('INVITE_SPENT');
  });

  test('still lists what a device that the backup does not know could read', async () => {
    const { laptop } = await restored();
    expect((await laptop.json('vault exposed')).secrets).toMatchObject([
      { name: 'A', exposedTo: [{ displayName: 'late' }] },
    ]);
  });

  test('names the devices that it makes members again', async () => {
    const { stderr, old } = await restored();
    expect(stderr).toContain(
      `old was revoked after that backup, and has access again. Once the gateway runs: clawdia devices revoke ${old.id}`,
    );
  });

  test('with --keep-revoked leaves them revoked', async () => {
    const { laptop, old } = await restored(['--keep-revoked']);
    expect(await old.refusal('vault get A')).toBe('DEVICE_REVOKED');
    expect(await pairedNames(laptop)).toHaveLength(1);
  });

  test('on a blind gateway takes no write until an owner has re-keyed', async () => {
    const { server, laptop, gateway, url, recoveryKey } = await blindVault();
    await server.ok('backup state.age');
    await gateway.stop();
    await server.ok('restore state.age --yes', recoveryKey);
    await server.gateway(`--blind --port ${new URL(url).port}`);
    expect(await laptop.refusal('vault set A', 'new')).toBe('VAULT_REKEY_DUE');
    await laptop.ok('vault rekey');
    expect(await laptop.refusal('vault set A', 'new')).toBe('ok');
  });
});

describe('what a restore drops', () => {
  async function restoredAfterRevoke() {
    const { laptop, gateway, url, recoveryKey } = await homeVault();
    const pi = await joined(url, laptop, 'pi');
    await laptop.ok('backup state.age');
    await laptop.ok('vault set A', 'newer');
    await laptop.ok('vault set N --collection later', 'in a new collection');
    await laptop.ok('vault grant pi --collection later');
    await laptop.ok('devices revoke pi --yes');
    await gateway.stop();
    const restore = (flags) => laptop.run(`restore state.age --yes${flags}`, recoveryKey);
    return { laptop, pi, restore, start: () => laptop.gateway(`--port ${new URL(url).port}`) };
  }

  test('is still exposed when it is typed in again', async () => {
    const { laptop, restore, start } = await restoredAfterRevoke();
    await restore(' --keep-revoked');
    await start();
    await laptop.ok('vault set A', 'newer');
    await laptop.ok('vault set N', 'in a new collection');
    await laptop.ok('vault set FRESH', 'never seen');
    expect(await exposedNames(laptop)).toEqual(['A', 'N']);
  });

  test('stays revoked when the restore is run again with --keep-revoked', async () => {
    const { pi, restore, start } = await restoredAfterRevoke();
    expect((await restore('')).stderr).toContain('has access again');
    expect((await restore(' --keep-revoked')).stderr).toContain('Still revoked: pi');
    await start();
    expect(await pi.refusal('vault get A')).toBe('DEVICE_REVOKED');
  });
});

test('a restored blind gateway is told to stay blind', async () => {
  const { server, gateway, recoveryKey } = await blindVault();
  await server.ok('backup state.age');
  expect((await server.run('recover', recoveryKey)).stderr).toContain('it is blind');
  await gateway.stop();
  expect((await server.run('restore state.age --yes', recoveryKey)).stderr).toContain('--blind');
});

test('after a rotation a phone with no passkey can let a member back in, and can take nothing from it', async () => {
  const { laptop, url } = await homeVault();
  const pi = await joined(url, laptop, 'pi');
  await laptop.ok('gateway rotate-key --yes');
  const phone = await signIn(url, (await laptop.json('open --phone')).link);
  const { requestId } = await knocking(url, [], pi);
  expect((await pi.run('vault get A')).stderr).toContain('must be approved again');
  expect(await outcome(phone.call('device.pair.reject', { requestId }))).toBe('PASSKEY_REQUIRED');
  expect(await outcome(phone.call('device.pair.approve', { requestId, collections: [] }))).toBe(
    'PASSKEY_REQUIRED',
  );
  expect(await outcome(phone.call('device.pair.approve', { requestId }))).toBe('ok');
});
