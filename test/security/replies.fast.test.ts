// A blind gateway that edits its answers, against the CLI.
import { randomBytes } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { deviceIdOf, sha256Hex, signerFromSeed } from '../../main/platform/keys/signing';
import { inviteLink, readDestination, setupLink } from '../../main/protocol/pairing/links';
import { newAgeKey } from '../support/gateway';
import { blindVault, joined, knocking } from '../support/households';
import { machine } from '../support/processes';
import { withClaims } from '../support/relay';
import { imitation } from './scenes';

async function serversKeys() {
  const { publicKey } = signerFromSeed(randomBytes(32));
  return { publicKey, deviceId: deviceIdOf(publicKey), ageRecipient: (await newAgeKey()).ageRecipient };
}

const grants = (liar) =>
  liar
    .signedOperations()
    .filter(({ op }) => op === 'grant')
    .map(({ collection }) => collection);

describe('approving', () => {
  async function waiting() {
    const scene = await blindVault();
    const request = await knocking(scene.url);
    scene.liar.calls.length = 0;
    return { ...scene, ...request, words: ['--check-words', request.checkWords] };
  }

  test('a card of an unknown kind is refused, and nothing is signed for its keys', async () => {
    const { laptop, liar, requestId } = await waiting();
    const keys = await serversKeys();
    liar.rewrite('requests.find', (card) => ({ ...card, ...keys, kind: 'Device' }));
    expect(await laptop.refusal(`devices approve ${requestId}`)).toBe('BAD_REPLY');
    expect(liar.signedOperations()).toEqual([]);
  });

  test('a device id that is not that of the signing key is refused, even with the right words', async () => {
    const { laptop, liar, requestId, words } = await waiting();
    liar.rewrite('requests.find', (card) => ({ ...card, deviceId: sha256Hex('another') }));
    expect(await laptop.refusal(['devices', 'approve', requestId, ...words])).toBe('BAD_REPLY');
    expect(liar.signedOperations()).toEqual([]);
  });

  test('collections that the gateway adds to a card are not granted', async () => {
    const { laptop, liar, requestId, words } = await waiting();
    liar.rewrite('requests.find', (card) => ({ ...card, collections: ['default', 'prod'] }));
    await laptop.ok(['devices', 'approve', requestId, ...words]);
    expect(grants(liar)).toEqual(['default']);
  });

  test('a script that gives no words still approves, and is warned of what it trusts', async () => {
    const { laptop, requestId, checkWords } = await waiting();
    const { code, stderr } = await laptop.run(`devices approve ${requestId}`);
    expect(code).toBe(0);
    expect(stderr).toMatch(new RegExp(`warning: No check words were compared.*${checkWords}`));
  });

  test('fields that a newer gateway adds are passed over', async () => {
    const { laptop, liar, requestId, words } = await waiting();
    liar.edit = (_, value) => ({ ...value, fromTheFuture: { any: ['thing'] } });
    expect(await laptop.refusal(['devices', 'approve', requestId, ...words])).toBe('ok');
  });
});

test('`vault grant` does not grant what the gateway says that a device waits for', async () => {
  const { laptop, server, liar, url } = await blindVault();
  const pi = await joined(url, server, 'pi');
  const words = ['--check-words', (await pi.json('identity')).checkWords];
  liar.calls.length = 0;
  liar.rewrite('devices.find', (device) => ({ ...device, wanted: ['prod'] }));
  expect((await laptop.run(['vault', 'grant', 'pi', ...words])).stderr).toContain('--collection');
  expect(grants(liar)).toEqual([]);
});

test('an invite that names another owner is not printed', async () => {
  const { laptop, liar } = await blindVault();
  const { publicKey: owner } = await serversKeys();
  liar.rewrite('invites.create', (invite) => {
    const token = withClaims(invite.token, { owner });
    return {
      ...invite,
      token,
      link: inviteLink(invite.url, token),
      openclawLink: setupLink(invite.url, token, 1),
    };
  });
  expect(await laptop.run('invite --json')).toMatchObject({
    stdout: '',
    stderr: expect.stringContaining('OWNER_CHANGED'),
  });
});

test('an oc-pair:// link from a Clawdia gateway pins its owner too', async () => {
  const { laptop } = await blindVault();
  const { link } = await laptop.json('invite --openclaw');
  expect(readDestination(link).ownerKey).toBe((await laptop.json('identity')).publicKey);
});

test('a revocation is re-keyed although the gateway says that it has no vault', async () => {
  const { laptop, liar, url } = await blindVault();
  await joined(url, laptop, 'pi');
  liar.edit = (name, value) => {
    if (name === 'connect') return { ...value, clawdia: { ...value.clawdia, mode: 'pairing' } };
    return name === 'device.pair.remove' ? { ...value, rekeyDue: false } : value;
  };
  await laptop.ok('devices revoke pi --yes');
  expect(liar.signedOperations().map(({ op }) => op)).toContain('revoke');
});

test('a gateway cannot hide a recipient, or an exposed secret, from an owner', async () => {
  const { laptop, liar, url } = await blindVault();
  await joined(url, laptop, 'pi');
  await laptop.ok('devices revoke pi --yes');
  liar.edit = (name, value) =>
    ({ 'vault.recipients': { ...value, recipients: [] }, 'vault.exposed': { secrets: [] } })[name];
  expect((await laptop.json('vault recipients')).recipients.map(({ kind }) => kind)).toEqual([
    'device',
    'recovery',
    'device',
  ]);
  expect((await laptop.json('vault exposed')).secrets).toMatchObject([{ name: 'A' }]);
});

test('`vault rekey` removes no owner on the gateway’s word alone', async () => {
  const { laptop, liar, url } = await blindVault();
  const second = await joined(url, laptop, 'second');
  await laptop.ok('vault grant second --owner');
  const { ageRecipient } = await second.json('identity');
  liar.calls.length = 0;
  liar.rewrite('vault.recipients', (told) => ({ ...told, cutOff: [ageRecipient] }));
  expect((await laptop.run('vault rekey')).stderr).toMatch(/The gateway says that second .* was revoked/);
  expect(liar.signedOperations()).toEqual([]);
});

describe('recovering', () => {
  test('a vault that the server built around the recovery key is refused, and nothing of it is pinned', async () => {
    const { recoveryKey, laptop } = await blindVault();
    const [liar, fresh] = [await imitation(recoveryKey), machine()];
    liar.rewrite('/api/auth/recover', (reply) => ({ ...reply, vouched: true }));
    expect(await fresh.refusal(`recover ${liar.url}`, recoveryKey)).toBe('VAULT_UNPROVEN');
    const { ownerFingerprint } = await laptop.json('identity');
    expect(
      await fresh.refusal(`recover ${liar.url} --owner-fingerprint ${ownerFingerprint}`, recoveryKey),
    ).toBe('OWNER_CHANGED');
    expect(liar.signedOperations()).toEqual([]);
    expect((await fresh.json('connections')).connections).toHaveLength(1);
  });

  test('the real vault needs nothing but the key, and so does a key that was added later', async () => {
    const { recoveryKey, laptop, url } = await blindVault();
    const { recoveryKey: later } = await laptop.json('vault add-recovery');
    for (const key of [recoveryKey, later]) {
      const fresh = machine();
      await fresh.ok(`recover ${url}`, key);
      expect(await fresh.ok('vault get P')).toBe('two');
    }
  });
});
