// The questions that the tray and the browser share, and the checks of a grant that the CLI and the window share.
import { describe, expect, test } from 'vitest';
import { applyGrant, planGrant } from '../../main/client/owner/grant';
import { askToRevoke } from '../../main/client/revoking/questions';
import { revokerOf } from '../../main/client/revoking/revoker';
import { gitHostsFor } from '../../main/client/vault/git-hosts';
import { outcome } from '../support/basics';
import { newProfile, operatorOf } from '../support/gateway';
import { homeVault, joined } from '../support/households';
import { withGuest } from './scenes';

const CLIENTS = {
  tray: revokerOf,
  browser: (operator) => ({ call: (name, params) => operator.call(name, params), records: 'all' }),
};

const clientOf = ({ env }) => operatorOf(newProfile(env));
const namesAt = async (owner) =>
  (await owner.json('devices list')).paired.map(({ displayName }) => displayName);

function answering(answers = {}) {
  const said = [];
  const note =
    (answer) =>
    async (...texts) => {
      said.push(texts.join('\n'));
      return answer();
    };
  return {
    said,
    confirm: note(answers.confirm ?? (() => {})),
    keep: note(answers.keep ?? (() => true)),
    offer: note(() => true),
    warn: note(() => {}),
  };
}

describe.each(Object.keys(CLIENTS))('from the %s', (client) => {
  test('replacing a machine changes nothing after a No or a failed approval, and revokes after a good one', async () => {
    const { laptop, url } = await homeVault();
    await joined(url, laptop, 'pi');
    const revoker = CLIENTS[client](await clientOf(laptop));
    let approvals = 0;
    const [approve, fail] = [async () => approvals++, () => Promise.reject(new Error('no'))];
    expect(await outcome(askToRevoke(revoker, answering({ confirm: fail }), 'pi', approve))).toBe('no');
    expect(await outcome(askToRevoke(revoker, answering(), 'pi', fail))).toBe('no');
    expect([approvals, await namesAt(laptop)]).toEqual([0, expect.arrayContaining(['pi'])]);
    await askToRevoke(revoker, answering(), 'pi', approve);
    expect([approvals, await namesAt(laptop)]).toEqual([1, expect.not.arrayContaining(['pi'])]);
  });

  test('revoking an owner says what becomes of what it signed, and takes its additions on a Yes', async () => {
    const { laptop, guest } = await withGuest();
    await guest.ok('vault offline 7d');
    const ask = answering();
    await askToRevoke(CLIENTS[client](await clientOf(laptop)), ask, 'guest');
    expect(ask.said).toEqual([
      ...(client === 'tray' ? [expect.stringMatching(/stolen.*7 days/s)] : []),
      expect.stringMatching(client === 'tray' ? /^Revoke guest/ : /that it signed end with it/),
      expect.stringContaining('friend'),
    ]);
    expect(await namesAt(laptop)).toHaveLength(1);
  });
});

describe('what an owner signed', () => {
  async function withSigned() {
    const scene = await withGuest();
    await scene.guest.ok('vault offline 7d');
    return {
      ...scene,
      isKept: async () => (await scene.laptop.json('vault offline')).collections[0].offlineMs > 0,
    };
  }

  test.each([true, false])('is kept in the tray as the person answers: %s', async (answer) => {
    const { laptop, isKept } = await withSigned();
    await askToRevoke(revokerOf(await clientOf(laptop)), answering({ keep: () => answer }), 'guest');
    expect(await isKept()).toBe(answer);
  });

  test('goes with all else that it added', async () => {
    const { laptop, isKept } = await withSigned();
    await laptop.ok('devices revoke guest --and-added --yes');
    expect(await isKept()).toBe(false);
  });

  test('is not signed again for a revoke that the gateway refuses', async () => {
    const { laptop, guest } = await withGuest();
    await laptop.ok('vault offline 7d');
    const before = await laptop.json('audit');
    const { deviceId } = await laptop.json('identity');
    expect(await guest.refusal(`devices revoke ${deviceId} --yes`)).toBe('FORBIDDEN');
    expect(await laptop.json('audit')).toEqual(before);
  });
});

test('a grant is refused for other words, and for what only a remote gateway has named', async () => {
  const { laptop, url } = await homeVault();
  await joined(url, laptop, 'pi', { approve: ['--no-vault'] });
  const owner = await clientOf(laptop);
  expect(await outcome(planGrant(owner, 'pi', { checkWords: 'other words' }))).toBe('CHECK_WORDS_DIFFER');
  const lying = {
    isRemote: true,
    wordsFor: () => '',
    call: async (name, params) => ({ ...(await owner.call(name, params)), wanted: ['prod'] }),
  };
  await laptop.ok('vault set B --collection prod', 'two');
  expect(await outcome(applyGrant(owner, await planGrant(lying, 'pi', {})))).toBe('USAGE');
});

test.each([
  ['https', 'github.com', true],
  ['http', 'github.com', false],
  ['https', 'github.com.example.net', false],
  ['https', 'example.net@github.com', false],
])('git at %s://%s may have GITHUB_TOKEN: %s', (protocol, host, may) => {
  expect(gitHostsFor('GITHUB_TOKEN')(protocol, host)).toBe(may);
});
