// A protected key stays out of every machine's reach through the ordinary acts of a year, and what is said is true.
import { describe, expect, test } from 'vitest';
import { bindingFor } from '../../main/broker/bind';
import { previewCell } from '../../main/client/owner/access-cell';
import { protect, protectable } from '../../main/client/owner/protect';
import { describeAccessChange } from '../../main/presentation/access';
import { secretEnvironment } from '../../main/vault/reader/environment';
import { readReference } from '../../main/vault/reader/references';
import { outcome } from '../support/basics';
import { newProfile, operatorOf, secrets } from '../support/gateway';
import { asOwner, exposedNames, homeVault, joined } from '../support/households';
import { machine } from '../support/processes';

const NAME = 'ANTHROPIC_API_KEY';
const [KEY, NEXT] = ['sk-ant-the-first-key', 'sk-ant-the-second-key'];

/** What `run` would give a command there: each value, or "placeholder". */
async function given({ env }, choice = {}) {
  const { variables, brokered } = await secretEnvironment(
    (await (await operatorOf(newProfile(env))).vault()).member,
    choice,
  );
  return { ...variables, ...Object.fromEntries([...brokered.keys()].map((name) => [name, 'placeholder'])) };
}

async function withPi() {
  const home = await homeVault();
  return { ...home, pi: await joined(home.url, home.laptop, 'pi') };
}

async function withKey() {
  const home = await withPi();
  await home.laptop.ok(`vault set ${NAME} --protect`, KEY);
  return home;
}

const SAFE = { A: 'one', [NAME]: 'placeholder' };
const listed = async (laptop, name = NAME) =>
  (await laptop.json('vault list')).secrets.find((one) => one.name === name);

describe('protecting', () => {
  test('as a key is stored gives present and later readers a placeholder, with no flag', async () => {
    const { laptop, url, pi } = await withKey();
    const invited = machine();
    await invited.ok(['join', (await laptop.json('invite')).link]);
    for (const host of [pi, await joined(url, laptop, 'later'), invited])
      expect(await given(host)).toEqual(SAFE);
    expect(await listed(laptop)).toMatchObject({ protected: true });
    expect((await listed(laptop)).seenBy).toBeUndefined();
    expect(await pi.refusal(`vault get ${NAME}`)).toBe('VAULT_NO_ACCESS');
  });

  test('gives a machine Read and Use in one commit', async () => {
    const { laptop, url } = await withKey();
    const before = (await laptop.json('vault verify')).records;
    await joined(url, laptop, 'later');
    expect((await laptop.json('vault verify')).records).toBe(before + 1);
    const { entries } = await laptop.json('audit');
    expect(
      entries
        .slice(0, 3)
        .map(({ action }) => action)
        .sort(),
    ).toEqual(['device.approved', 'vault.granted', 'vault.use-granted']);
  });

  test('at an import takes the known keys and their copies, and names each likely key that it leaves', async () => {
    const { laptop, pi } = await withPi();
    const file = `LLM_API_KEY=${KEY}\n${NAME}=${KEY}\nPORT=1\nSEARCH_KEY=s\nCLAUDE_CODE_OAUTH_TOKEN=c\nOPENAI_API_KEY=o\nOPENAI_BASE_URL=u\n`;
    const { stdout, stderr } = await laptop.run('vault import - --protect', file);
    expect(stdout).toContain(`Protected: LLM_API_KEY, ${NAME}.`);
    expect(stderr).toMatch(
      /SEARCH_KEY is not protected.*\n.*CLAUDE_CODE_OAUTH_TOKEN is not protected.*terms.*\n.*OPENAI_API_KEY is not protected/,
    );
    expect(await given(pi)).toMatchObject({
      ...SAFE,
      LLM_API_KEY: 'placeholder',
      PORT: '1',
      CLAUDE_CODE_OAUTH_TOKEN: 'c',
    });
  });

  test('afterwards takes every copy along, and says who has read the key under any name', async () => {
    const { laptop, pi } = await withPi();
    await laptop.ok('vault set OLD_NAME', KEY);
    await pi.ok('vault get OLD_NAME');
    await laptop.ok(`vault mv OLD_NAME ${NAME}`);
    await laptop.ok('vault import -', `LLM_API_KEY=${KEY}\nURL=https://x/?key=${KEY}&a=1\n`);
    const { code, stderr } = await laptop.run('vault protect --yes');
    expect(code).toBe(0);
    expect(stderr).toMatch(
      /LLM_API_KEY holds the same key.*URL holds the same key.*OLD_NAME are deleted.*pi has already read ANTHROPIC_API_KEY/s,
    );
    expect(await given(pi)).toEqual({ ...SAFE, LLM_API_KEY: 'placeholder' });
    expect(await listed(laptop)).toMatchObject({ protected: true, seenBy: ['pi'] });
    expect(await exposedNames(laptop)).toEqual([NAME, 'LLM_API_KEY', 'URL']);
    await laptop.ok(`vault set ${NAME}`, NEXT);
    expect(await exposedNames(laptop)).toEqual(['LLM_API_KEY', 'URL']);
  });

  test('fails where it leaves a provider’s key readable, or one that was named', async () => {
    const { laptop, pi } = await withPi();
    await laptop.ok('vault import -', `${NAME}=${KEY}\nOPENAI_API_KEY=o\nOPENAI_BASE_URL=u\nSEARCH_KEY=s\n`);
    expect(await laptop.refusal(`vault protect ${NAME} SEARCH_KEY --yes`)).toBe('NOT_FOUND');
    expect((await given(pi))[NAME]).toBe(KEY);
    expect(await laptop.run('vault protect --yes')).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('OPENAI_BASE_URL says where'),
    });
    expect((await given(pi))[NAME]).toBe('placeholder');
  });

  test('does nothing if a copy has appeared since the plan was shown', async () => {
    const { laptop } = await withPi();
    await laptop.ok(`vault set ${NAME}`, KEY);
    await asOwner(laptop, async (owner) => {
      const plan = await protectable(owner, 'default');
      await (await owner.vault()).set('default', secrets({ COPY: KEY }));
      expect(await outcome(protect(owner, plan))).toBe('CONFLICT');
    });
  });

  test('one collection widens nobody’s use of another', async () => {
    const { laptop, url, pi } = await withKey();
    const web = await joined(url, laptop, 'web', { approve: ['--collection', 'prod'] });
    await laptop.ok('vault set GITHUB_TOKEN --collection prod', 'ghp_a-token');
    await laptop.ok('vault protect --collection prod --yes');
    expect([await given(pi), await given(web)]).toEqual([SAFE, { P: 'two', GITHUB_TOKEN: 'placeholder' }]);
  });

  test('a key that is bound where it lies moves it when a machine is first given Read', async () => {
    const { laptop, url } = await homeVault();
    await laptop.ok(`vault set ${NAME}`, KEY);
    await laptop.ok(`vault bind ${NAME}`);
    const user = await joined(url, laptop, 'user', { approve: ['--use', 'default'] });
    expect(await given(await joined(url, laptop, 'pi'))).toEqual(SAFE);
    expect(await given(user)).toEqual({ [NAME]: 'placeholder' });
  });

  test('into a half that was there already joins the two only on the owner’s word', async () => {
    const { laptop, url, pi } = await withPi();
    await laptop.ok('vault set GITHUB_TOKEN --collection keys', 'ghp_for-one-machine');
    await laptop.ok('vault bind GITHUB_TOKEN');
    expect((await laptop.run(`vault set ${NAME} --protect`, KEY)).stderr).toContain('--join');
    await laptop.ok('vault protect --yes');
    for (const host of [pi, await joined(url, laptop, 'later')])
      expect(await given(host)).toEqual({ A: 'one' });
    await laptop.ok('vault protect --join');
    expect(await given(pi)).toEqual({ ...SAFE, GITHUB_TOKEN: 'placeholder' });
  });
});

describe('a protected key is not handed out by', () => {
  test.each([
    ['rm, then set', [`vault rm ${NAME}`, [`vault set ${NAME}`, NEXT]], SAFE],
    ['a purge, then set', [`vault rm ${NAME} --purge --yes`, [`vault set ${NAME}`, NEXT]], { A: 'one' }],
    [
      'unbind, then set',
      [`vault unbind ${NAME}`, [`vault set ${NAME} --collection default`, NEXT]],
      { A: 'one' },
    ],
    [
      'unbind, then a protecting import',
      [`vault unbind ${NAME}`, ['vault import - --protect', `${NAME}=${NEXT}`]],
      { A: 'one' },
    ],
    [
      'a rename, then the old file',
      [`vault mv ${NAME} NEW`, ['vault import -', `${NAME}=${KEY}`]],
      { ...SAFE, NEW: 'placeholder' },
    ],
    ['a copy with a newline', [['vault set COPY', `${KEY}\n`]], { ...SAFE, COPY: 'placeholder' }],
    ['a longer value', [['vault set HEADER', `Bearer ${KEY}`]], SAFE],
    [
      'a purge, then the value under another name',
      [`vault rm ${NAME} --purge --yes`, ['vault set COPY', KEY]],
      { A: 'one' },
    ],
    [
      'a move there and back',
      [`vault mv ${NAME} --to-collection prod`, `vault mv ${NAME} --collection prod --to-collection default`],
      SAFE,
    ],
    ['rm, then restore', [`vault rm ${NAME}`, `vault restore ${NAME}`], SAFE],
    [
      'a new value that another secret once had',
      [
        ['vault set B', NEXT],
        ['vault set B', 'plain'],
        [`vault set ${NAME}`, NEXT],
      ],
      { ...SAFE, B: 'plain' },
    ],
    ['a bare grant', ['vault grant pi --use default', 'vault grant pi'], { [NAME]: 'placeholder' }],
  ])('%s', async (_, commands, expected) => {
    const { laptop, pi } = await withKey();
    for (const command of commands) await laptop.ok(...[command].flat());
    expect(await given(pi)).toEqual(expected);
    const keys = (await laptop.json('vault list')).secrets.filter(({ collection }) =>
      collection.endsWith('keys'),
    );
    expect(keys.filter((key) => !key.protected)).toEqual([]);
  });

  test('joining again by a plain invite', async () => {
    const { laptop, pi } = await withKey();
    await laptop.ok('vault grant pi --use default');
    await pi.ok(['join', (await laptop.json('invite')).link]);
    expect(await given(pi)).toEqual({ [NAME]: 'placeholder' });
  });

  test('a change that goes round the placing of values', async () => {
    const { laptop } = await withKey();
    await asOwner(laptop, async (owner) => {
      const vault = await owner.vault();
      for (const values of [{ [NAME]: 'a plain twin' }, { COPY: KEY }, { HEADER: `Bearer ${KEY}` }])
        expect(await outcome(vault.commit((change) => change.put('default', secrets(values))))).toBe(
          'VAULT_PROTECTED',
        );
    });
  });

  test('a grant that goes round the plan', async () => {
    const { laptop, url } = await homeVault();
    await laptop.ok(`vault set ${NAME}`, KEY);
    await laptop.ok(`vault bind ${NAME}`);
    const pi = await joined(url, laptop, 'pi', { approve: ['--no-vault'] });
    await asOwner(laptop, async (owner) => {
      const { ageRecipient: recipient } = await owner.call('devices.find', { id: pi.id });
      const grant = (change) => change.grant({ recipient, kind: 'device', deviceId: pi.id }, ['default']);
      expect(await outcome((await owner.vault()).commit(grant))).toBe('VAULT_PROTECTED');
    });
  });

  test('the restore of a backup from before it was protected', async () => {
    const { laptop, pi, gateway, url, recoveryKey } = await withPi();
    await laptop.ok('vault set SEARCH_KEY', KEY);
    await laptop.ok('backup then.age');
    await laptop.ok('vault bind SEARCH_KEY --to search.example.net');
    await laptop.ok('vault protect --yes');
    await gateway.stop();
    await laptop.ok('restore then.age --yes', recoveryKey);
    await laptop.gateway(`--port ${new URL(url).port}`);
    await pi.ok('vault verify --accept-rollback');
    expect(await given(pi)).toEqual({ A: 'one', SEARCH_KEY: 'placeholder' });
    expect((await laptop.json('vault bindings')).bindings).toMatchObject([
      { targets: [{ origin: 'https://search.example.net' }] },
    ]);
  });
});

test('an invite that named a half gives only its use, once a key has been protected there', async () => {
  const { laptop } = await homeVault();
  await laptop.ok('vault set B --collection prod-keys', 'plain');
  const earlier = await laptop.json('invite --collection prod-keys');
  await laptop.ok(`vault set ${NAME} --protect --collection prod`, KEY);
  const told = await laptop.json('invite --collection prod-keys');
  const hosts = [machine(), machine()];
  await hosts[0].ok(['join', earlier.link]);
  await hosts[1].ok(['join', told.link]);
  expect([(await given(hosts[0]))[NAME], (await given(hosts[1]))[NAME]]).toEqual(['placeholder', KEY]);
});

test('a phone’s link that names a half says which keys it can hand out', async () => {
  const { laptop } = await withKey();
  expect((await laptop.run('open --phone --collection keys')).stderr).toContain(
    `will read the protected key ${NAME}`,
  );
});

test('a machine that was only paused is not called revoked after a restore', async () => {
  const { laptop, gateway, recoveryKey } = await withKey();
  await laptop.ok('backup then.age');
  await laptop.ok('vault pause pi');
  await gateway.stop();
  const { stderr } = await laptop.run('restore then.age --keep-revoked --yes', recoveryKey);
  expect(stderr).toContain('and not revoked: pi');
  expect(stderr).not.toContain('Still revoked');
});

test('a key that is pasted over a plain secret is refused, and nothing is lost', async () => {
  const { laptop, pi } = await withKey();
  expect(await laptop.refusal('vault set A', KEY)).toBe('VAULT_PROTECTED');
  expect(await given(pi)).toEqual(SAFE);
  expect((await laptop.run('vault set A --protect', KEY)).stderr).toContain(
    'plain versions of A are deleted',
  );
});

describe('a binding', () => {
  const hosts = async (laptop) =>
    Object.fromEntries(
      (await laptop.json('vault bindings')).bindings.map(({ name, targets }) => [name, targets[0].origin]),
    );
  const ANTHROPIC = 'https://api.anthropic.com';

  test('is never another provider’s, though a template gave two names one value', async () => {
    const { laptop } = await homeVault();
    await laptop.ok(
      'vault import - --protect',
      `${NAME}=your-key-here\nOPENAI_API_KEY=your-key-here\nPASSWORD=your-key-here\n`,
    );
    await laptop.ok('vault import -', `OPENAI_API_KEY=${KEY}\nPASSWORD=a real password\n`);
    expect(await hosts(laptop)).toEqual({ [NAME]: ANTHROPIC, OPENAI_API_KEY: 'https://api.openai.com' });
  });

  test.each([[[NAME, 'COPY']], [['COPY', NAME]]])(
    'stays with a copy that gets the same new value, in the order %s',
    async (order) => {
      const { laptop } = await withKey();
      await laptop.ok('vault set COPY', KEY);
      for (const name of order) await laptop.ok(`vault set ${name}`, NEXT);
      expect(await hosts(laptop)).toEqual({ [NAME]: ANTHROPIC, COPY: ANTHROPIC });
    },
  );

  test('and its key’s new value follow a move', async () => {
    const { laptop } = await withKey();
    await laptop.ok(`vault mv ${NAME} --to-collection prod`);
    expect(await laptop.json(`vault set ${NAME}`, NEXT)).toMatchObject({ collection: 'prod-keys' });
    expect(await hosts(laptop)).toEqual({ [NAME]: ANTHROPIC });
  });
});

describe('after the restore of a backup from before a key was protected', () => {
  async function restored(before, after) {
    const home = await withPi();
    const { laptop, pi, gateway, url, recoveryKey } = home;
    await laptop.ok(`vault set ${NAME}`, KEY);
    await before?.(home);
    await laptop.ok('backup then.age');
    await after?.(home);
    await laptop.ok('vault protect --yes');
    await gateway.stop();
    await laptop.ok('restore then.age --yes', recoveryKey);
    await laptop.gateway(`--port ${new URL(url).port}`);
    await pi.ok('vault verify --accept-rollback');
    return home;
  }

  test('the machine that fetched it is still the one that is named', async () => {
    const { laptop } = await restored(undefined, ({ pi }) => pi.ok(`vault get ${NAME}`));
    expect((await laptop.json('vault exposed')).secrets).toMatchObject([
      { name: NAME, exposedTo: [{ displayName: 'pi', fetched: true }] },
    ]);
  });

  test('a key whose collection has gone with it is stored there again', async () => {
    const { laptop } = await restored(undefined, ({ laptop }) =>
      laptop.ok('vault set HF_TOKEN --collection web --protect', NEXT),
    );
    expect(await laptop.json('vault set HF_TOKEN', `${NEXT}2`)).toMatchObject({ collection: 'web-keys' });
    expect((await laptop.json('vault offline')).collections.map(({ name }) => name)).toContain('web');
  });

  test('neither another value in the half nor a reader of that keeps it plain, or locks readers out', async () => {
    let web;
    const { pi } = await restored(
      async ({ laptop, url }) => {
        await laptop.ok(`vault set ${NAME} --collection keys`, NEXT);
        web = await joined(url, laptop, 'web', { approve: ['--collection', 'keys'] });
      },
      async ({ laptop }) => {
        await laptop.ok(`vault rm ${NAME} --collection keys`);
        await laptop.ok('vault revoke web --yes');
      },
    );
    await web.ok('vault verify --accept-rollback');
    expect([await given(pi), await outcome(given(web))]).toEqual([{ A: 'one' }, 'VAULT_NO_ACCESS']);
  });
});

describe('revoking the owner who protected a key', () => {
  async function withSecondOwner() {
    const home = await withPi();
    const old = await joined(home.url, home.laptop, 'old', { as: ['--operator'] });
    await home.laptop.ok('vault grant old --owner');
    await old.ok(`vault set ${NAME} --protect`, KEY);
    await old.ok('vault offline 7d');
    return home;
  }

  test.each(['devices revoke old --yes', 'vault revoke old --yes'])(
    'by `%s` says what it signed, and signs that again',
    async (command) => {
      const { laptop, pi } = await withSecondOwner();
      expect((await laptop.run(command)).stderr).toMatch(
        /sent to api.anthropic.com.*pi may use "keys".*offline for 7 days/s,
      );
      await laptop.ok(`vault set ${NAME}`, NEXT);
      expect(await given(pi)).toEqual(SAFE);
      expect((await laptop.json('vault offline')).collections).toContainEqual({
        name: 'default',
        offlineMs: 7 * 86_400_000,
      });
    },
  );

  test('with --let-lapse ends its permissions, and not the protection', async () => {
    const { laptop, pi } = await withSecondOwner();
    await laptop.ok('devices revoke old --yes --let-lapse');
    expect((await laptop.run(`vault set ${NAME}`, NEXT)).stderr).toContain('bound to no address');
    expect(await given(pi)).toEqual({ A: 'one' });
  });
});

test('after every token is voided, a second owner’s plain approval gives the same access again', async () => {
  const { laptop, url, pi } = await withKey();
  await laptop.ok('vault grant pi --use default');
  const second = await joined(url, laptop, 'second', { as: ['--operator'] });
  await laptop.ok('vault grant second --owner');
  await laptop.ok('gateway rotate-key --yes');
  await second.join(url, laptop, { as: '--operator' });
  await pi.join(url, second);
  expect(await given(pi)).toEqual({ [NAME]: 'placeholder' });
});

describe('the way back', () => {
  test('is refused for a secret that holds another protected key, unless both are named', async () => {
    const { laptop, pi } = await withKey();
    await laptop.ok('vault set CONFIG', `{"key":"${KEY}"}`);
    expect(await laptop.refusal('vault unprotect CONFIG')).toBe('VAULT_PROTECTED');
    expect(await given(pi)).toEqual(SAFE);
    await laptop.ok(`vault unprotect CONFIG ${NAME}`);
    expect((await given(pi))[NAME]).toBe(KEY);
  });

  test('leaves no version behind a later purge', async () => {
    const { laptop } = await withKey();
    await laptop.ok(`vault unprotect ${NAME}`);
    await laptop.ok(`vault rm ${NAME} --purge --yes`);
    expect(await laptop.refusal(`vault history ${NAME} --collection keys`)).toBe('NOT_FOUND');
  });

  test('is `unprotect`, which names the machines that will read the key', async () => {
    const { laptop, pi } = await withKey();
    expect(await laptop.ok(`vault unprotect ${NAME}`)).toContain(`pi will read ${NAME}`);
    await laptop.ok('vault set COPY', KEY);
    expect(await given(pi)).toEqual({ A: 'one', [NAME]: KEY, COPY: KEY });
    expect(await laptop.refusal(`vault unprotect ${NAME}`)).toBe('NOT_FOUND');
    expect((await laptop.json('audit')).entries.map(({ action }) => action)).toEqual(
      expect.arrayContaining(['vault.protected', 'vault.unprotected']),
    );
  });

  test.each([
    'vault grant pi --collection keys',
    `vault mv ${NAME} --collection keys --to-collection default`,
  ])('may be spelt out, as `%s`, which says who reads which key', async (command) => {
    const { laptop, pi } = await withKey();
    expect((await laptop.run(command)).stderr).toMatch(/pi will read .*ANTHROPIC_API_KEY/);
    expect((await given(pi))[NAME]).toBe(KEY);
    expect((await listed(laptop)).protected).not.toBe(true);
  });
});

describe('a collection is one list of names', () => {
  test('for the owner’s commands', async () => {
    const { laptop } = await withKey();
    await laptop.ok(`vault set ${NAME}`, NEXT);
    expect(await laptop.ok(`vault get ${NAME} --collection default`)).toBe(NEXT);
    expect(await laptop.ok(`vault get ${NAME} --at 1`)).toBe(KEY);
    expect(await laptop.ok('vault list --collection default')).toMatch(
      /ANTHROPIC_API_KEY +default .*protected/,
    );
    expect((await laptop.json(`vault history ${NAME}`)).versions).toHaveLength(2);
    for (const command of [`vault mark ${NAME} --changed`, `vault restore ${NAME} 1`, `vault rm ${NAME}`])
      await laptop.ok(command);
    expect(await listed(laptop)).toBeUndefined();
  });

  test('for a reader’s options and references, with a saved order too', async () => {
    const { laptop, pi } = await withKey();
    expect(await given(pi, { collections: ['default'] })).toEqual(SAFE);
    expect(await given(pi, { only: [], named: new Map([['K', readReference(`default/${NAME}`)]]) })).toEqual({
      K: 'placeholder',
    });
    await laptop.ok(`vault set ${NAME} --collection prod`, 'a plain one');
    await laptop.ok('vault grant pi --collection prod');
    expect((await given(pi, { order: ['prod', 'default'] }))[NAME]).toBe('placeholder');
    expect((await given(pi, { order: ['default', 'prod'] }))[NAME]).toBe('a plain one');
  });

  test('with one level of access, which is taken back whole', async () => {
    const { laptop, pi } = await withKey();
    await laptop.ok('vault revoke pi --collection default --yes');
    expect(await outcome(given(pi))).toBe('VAULT_NO_ACCESS');
  });
});

test('an owner gets placeholders with `protect`, and values without', async () => {
  const { laptop } = await withKey();
  expect(await given(laptop, { protect: true })).toEqual({ ...SAFE, P: 'two' });
  expect((await given(laptop))[NAME]).toBe(KEY);
});

describe('what is said', () => {
  test('of a bound key that a machine reads is not that it is protected', async () => {
    const { laptop } = await withPi();
    await laptop.ok(`vault set ${NAME}`, KEY);
    expect((await laptop.run(`vault bind ${NAME}`)).stderr).toContain('These still read it: pi');
    expect((await listed(laptop)).protected).toBeUndefined();
  });

  test('when Use is taken away names the keys that the machine once had, and only those', async () => {
    const { laptop, url, pi } = await withPi();
    await laptop.ok(`vault set ${NAME}`, KEY);
    await pi.ok(`vault get ${NAME}`);
    await laptop.ok('vault protect --yes');
    await joined(url, laptop, 'later', { approve: ['--use', 'default'] });
    await laptop.ok('vault grant pi --use default');
    const cell = { deviceId: pi.id, collection: 'default', level: 'None' };
    expect(
      describeAccessChange('pi', await asOwner(laptop, (owner) => previewCell(owner, cell))).join(),
    ).toContain(`once able to read ${NAME}`);
    expect(await laptop.ok('vault revoke pi --yes')).toContain(`once able to read ${NAME}`);
    expect(await laptop.ok('vault revoke later --yes')).toContain('nothing to change');
  });

  test('of a subscription’s login is that its terms may forbid relaying it, and binding it still works', async () => {
    const { laptop } = await homeVault();
    await laptop.ok('vault set CLAUDE_CODE_OAUTH_TOKEN', KEY);
    expect((await laptop.run('vault protect --yes')).stderr).toContain('terms may forbid');
    expect((await laptop.json('vault bindings')).bindings).toEqual([]);
    await laptop.ok('vault bind CLAUDE_CODE_OAUTH_TOKEN');
    expect((await laptop.json('vault bindings')).bindings).toEqual([
      JSON.parse(JSON.stringify(bindingFor('default', 'CLAUDE_CODE_OAUTH_TOKEN'))),
    ]);
  });
});
