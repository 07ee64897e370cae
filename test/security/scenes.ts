import { Change } from '../../main/vault/owner/change';
import { readRecoveryKey } from '../../main/vault/owner/recovery-key';
import { nodePrimitives } from '../../main/vault/primitives';
import { Keyring } from '../../main/vault/reader/keyring';
import { EMPTY_VAULT } from '../../main/vault/state';
import { testGateway } from '../support/gateway';
import { homeVault, joined, signIn } from '../support/households';
import { relay } from '../support/relay';

export const living = async (owner) =>
  (await owner.json('vault recipients')).recipients.filter((row) => !row.revoked_at);

/** `guest` is an owner, and has signed in a browser, made a recovery key and admitted `friend`. */
export async function withGuest(makeVault = homeVault) {
  const scene = await makeVault();
  const { laptop, url } = scene;
  const guest = await joined(url, laptop, 'guest', { as: ['--operator'] });
  await laptop.ok('vault grant guest --owner');
  const browser = await signIn(url, (await guest.json('open')).link);
  const { recoveryKey: guestsKey } = await guest.json('vault add-recovery');
  return { ...scene, guest, browser, guestsKey, friend: await joined(url, guest, 'friend') };
}

/** A vault that a server has built around the public halves of somebody's recovery key. */
export async function imitation(recoveryKey) {
  const { publicKey, ageRecipient } = await readRecoveryKey(recoveryKey);
  const g = await testGateway();
  const own = await g.profile.identities.load('local');
  const change = new Change(EMPTY_VAULT, own, Date.now(), { keyring: new Keyring({}, own, nodePrimitives) });
  await change.setUp(
    { kind: 'device', recipient: own.ageRecipient, deviceId: own.deviceId, signingKey: own.publicKey },
    { kind: 'recovery', recipient: ageRecipient, signingKey: publicKey },
  );
  await g.call('vault.commit', await change.seal());
  return relay(g.url);
}
