// Protected keys in a fleet that still has the second release, which knows bindings and Use, and no protection.
import { describe, expect, test } from 'vitest';
import { blindVault, homeVault, joined } from '../support/households';
import { CLI, machine } from '../support/processes';

const RELEASED = { cli: [process.execPath, process.env.CLAWDIA_TEST_RELEASE_2] };
const TODAY = { cli: [process.execPath, CLI] };
const KEY = 'sk-ant-a-real-key';
const PLACEHOLDER = /^clawdia-use-/;

const running = (host, version) => machine({ ...version, env: { CLAWDIA_STATE_DIR: host.stateDir } });
const keyOn = (host, flags = '') => host.ok(`run ${flags}-- printenv ANTHROPIC_API_KEY`);

describe('a key that the release has bound', () => {
  async function upgraded(prepare) {
    const old = await homeVault(RELEASED);
    const prepared = await prepare(old.laptop, old.url);
    await old.gateway.stop();
    const laptop = running(old.laptop, TODAY);
    await laptop.gateway(`--port ${new URL(old.url).port}`);
    return { laptop, url: old.url, released: old.laptop, ...prepared };
  }

  test('and that no machine reads is protected from the upgrade on, and nobody is given its use unasked', async () => {
    const { laptop, url, released, web } = await upgraded(async (old, address) => {
      await old.ok('vault set ANTHROPIC_API_KEY', KEY);
      await old.ok('vault mv ANTHROPIC_API_KEY --to-collection keys');
      await old.ok('vault bind ANTHROPIC_API_KEY');
      return {
        web: await joined(address, old, 'web', {
          host: machine(RELEASED),
          approve: ['--use', 'keys', '--no-vault'],
        }),
      };
    });
    expect(await keyOn(web)).toMatch(PLACEHOLDER);
    const pi = await joined(url, laptop, 'pi');
    expect(await pi.refusal('run --only ANTHROPIC_API_KEY -- true')).toBe('NOT_FOUND');
    expect(await laptop.json('vault list --collection keys')).toMatchObject({
      secrets: [{ protected: true }],
    });
    await released.ok('vault unbind ANTHROPIC_API_KEY');
    await laptop.ok('vault set ANTHROPIC_API_KEY', 'sk-ant-the-next-key');
    expect(await pi.ok('env')).not.toContain('sk-ant');
  });

  test('in `prod` is still served by `--use prod`, and one that machines read stays plain', async () => {
    const { laptop, web, pi } = await upgraded(async (old, url) => {
      await old.ok('vault set ANTHROPIC_API_KEY --collection prod', KEY);
      await old.ok('vault bind ANTHROPIC_API_KEY');
      await old.ok('vault set HF_TOKEN', 'hf_a-plain-token');
      const pi = await joined(url, old, 'pi');
      await old.ok('vault bind HF_TOKEN');
      return {
        pi,
        web: await joined(url, old, 'web', { host: machine(RELEASED), approve: ['--use', 'prod'] }),
      };
    });
    await laptop.ok('vault set ANTHROPIC_API_KEY', 'sk-ant-the-next-key');
    expect(await keyOn(web, '--collection prod ')).toMatch(PLACEHOLDER);
    await laptop.ok('vault set HF_TOKEN', 'hf_the-next-token');
    expect(await pi.ok('vault get HF_TOKEN')).toBe('hf_the-next-token');
  });

  test('beside a copy that a machine reads has no shield and stops no machine joining, until `protect` mends that', async () => {
    const { laptop, url, pi } = await upgraded(async (old, address) => {
      await old.ok('vault import -', `ANTHROPIC_API_KEY=${KEY}\nLLM_API_KEY=${KEY}\n`);
      const pi = await joined(address, old, 'pi');
      await old.ok('vault protect --yes');
      return { pi };
    });
    await joined(url, laptop, 'later');
    expect(await laptop.ok('vault list')).toMatch(
      /ANTHROPIC_API_KEY.*readable by pi \(as default\/LLM_API_KEY\)/,
    );
    await laptop.ok('vault protect --yes');
    expect(await pi.ok('run -- printenv LLM_API_KEY')).toMatch(PLACEHOLDER);
  });
});

describe('on today’s gateway', () => {
  test('a released reader is named before a key is protected, and then gets a placeholder', async () => {
    const { laptop, url } = await homeVault();
    const pi = await joined(url, laptop, 'pi', { host: machine(RELEASED) });
    await laptop.ok('vault set ANTHROPIC_API_KEY', KEY);
    expect((await laptop.run('vault protect --yes')).stderr).toContain(
      'pi must be upgraded to find it with `--collection default`',
    );
    expect(await keyOn(pi)).toMatch(PLACEHOLDER);
    expect(await keyOn(await joined(url, laptop, 'later', { host: machine(RELEASED) }))).toMatch(PLACEHOLDER);
    expect(await pi.refusal('vault verify')).toBe('ok');
  });

  test('a released owner cannot hand a protected key out by accident, and can by spelling that out', async () => {
    const { laptop, url } = await homeVault();
    const [pi, old] = [await joined(url, laptop, 'pi'), running(laptop, RELEASED)];
    await laptop.ok('vault set ANTHROPIC_API_KEY --protect', KEY);
    await old.ok('vault set ANTHROPIC_API_KEY', 'sk-ant-the-next-key');
    await old.ok('vault set B', 'a plain value');
    expect(await old.refusal('vault set COPY', 'sk-ant-the-next-key')).toBe('VAULT_PROTECTED');
    await old.ok('vault rm ANTHROPIC_API_KEY --collection keys');
    expect(await old.refusal('vault set ANTHROPIC_API_KEY', 'sk-ant-a-third-key')).toBe('VAULT_PROTECTED');
    await old.ok('vault restore ANTHROPIC_API_KEY --collection keys');
    expect(await keyOn(pi)).toMatch(PLACEHOLDER);
    await old.ok('vault grant pi --collection keys');
    expect(await keyOn(pi)).toBe('sk-ant-the-next-key\n');
  });

  test('a released owner’s bare grant does not turn Use of a protected key into Read', async () => {
    const { laptop, url } = await homeVault();
    const old = running(laptop, RELEASED);
    await old.ok('vault set ANTHROPIC_API_KEY', KEY);
    await old.ok('vault bind ANTHROPIC_API_KEY');
    const pi = await joined(url, laptop, 'pi', { approve: ['--use', 'default'] });
    expect(await old.refusal('vault grant pi')).toBe('VAULT_PROTECTED');
    expect(await keyOn(pi)).toMatch(PLACEHOLDER);
  });
});

test('a copy that a released owner stores on a blind gateway takes the shield away', async () => {
  const { laptop, url } = await blindVault();
  await joined(url, laptop, 'pi');
  await laptop.ok('vault set ANTHROPIC_API_KEY --protect', KEY);
  await running(laptop, RELEASED).ok('vault set AUTH', `Bearer ${KEY}`);
  expect(await laptop.ok('vault list')).toContain('readable by pi (as default/AUTH)');
  expect((await laptop.run('vault protect --yes')).stdout).not.toContain('Protected');
});

test('today’s CLI protects a key on a released gateway, and gives its use with an approval and an invite', async () => {
  const { laptop: host, url } = await homeVault(RELEASED);
  const laptop = running(host, TODAY);
  const earlier = await joined(url, laptop, 'earlier');
  await laptop.ok('vault set ANTHROPIC_API_KEY --protect', KEY);
  const invited = machine();
  await invited.ok(['join', (await laptop.json('invite')).link]);
  const user = await joined(url, laptop, 'user', { approve: ['--use', 'default'] });
  for (const one of [earlier, invited, user, await joined(url, laptop, 'later')])
    expect(await keyOn(one)).toMatch(PLACEHOLDER);
  await laptop.ok('vault rm ANTHROPIC_API_KEY');
  await laptop.ok('vault set ANTHROPIC_API_KEY', 'sk-ant-the-next-key');
  expect(await keyOn(earlier)).toMatch(PLACEHOLDER);
});
