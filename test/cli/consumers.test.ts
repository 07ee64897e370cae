// The programs that `env`, `inject` and `credential` are for, each one real.
import { existsSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { lacks } from '../support/basics';
import { homeVault, store } from '../support/households';
import { sh } from '../support/processes';

async function serve(handle) {
  const server = createServer(handle);
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  onTestFinished(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}`;
}

const HOSTILE = `a[$(touch pwned)]\`touch pwned\`'';touch pwned;' "$HOME" \\' \\\\ !! (touch pwned) größe:*\r\n\n`;

describe.skipIf(lacks('shells', 'consumers'))('env', () => {
  test.each([
    ['dash', 'eval "$(clawdia env)"', 'set | sed -n "s/^\\([A-Za-z_0-9]*\\)=.*/\\1/p"'],
    ['bash', 'eval "$(clawdia env --shell bash)"', 'compgen -v'],
    [
      'zsh',
      'setopt rc_quotes; eval "$(clawdia env)"',
      'typeset +; zmodload zsh/parameter; print -l $parameters[(I)*]',
    ],
    ['fish', 'clawdia env --shell fish | source', 'set -n'],
  ])(
    'a value stays text in %s, under every name that this shell knows too',
    async (name, load, listNames) => {
      const { laptop } = await homeVault();
      const run = async (script) => laptop.shell(script, { shell: [name, '-c'] }).exited;
      const own = (await run(listNames)).stdout.split('\n').filter((one) => /^\w+$/.test(one));
      expect(own.length).toBeGreaterThan(5);
      await store(laptop, Object.fromEntries([...own, 'TEXT', 'a.b'].map((one) => [one, HOSTILE])));
      const { stdout, stderr } = await run(`${load}; /usr/bin/env -0`);
      const set = new Map(stdout.split('\0').map((line) => line.split(/=(.*)/s, 2)));
      const leftOut = [...stderr.matchAll(/: ([\w., ]+)\. \S+ ?\S* passes/g)].flatMap(([, names]) =>
        names.split(', '),
      );
      expect([...own, 'TEXT'].filter((one) => !leftOut.includes(one) && set.get(one) !== HOSTILE)).toEqual(
        [],
      );
      expect(leftOut).toContain('a.b');
      expect(existsSync(join(laptop.home, 'pwned'))).toBe(false);
    },
  );

  test('direnv loads the secrets', async () => {
    const { laptop } = await homeVault();
    await store(laptop, { TEXT: HOSTILE });
    writeFileSync(join(laptop.home, '.envrc'), 'eval "$(clawdia env)"\n');
    expect((await laptop.shell('direnv allow && direnv exec . printenv TEXT').exited).stdout).toBe(
      `${HOSTILE}\n`,
    );
  });
});

describe('inject', () => {
  test('fills in references, and leaves every other byte and other braces as they are', async () => {
    const { laptop } = await homeVault();
    await store(laptop, { TRICK: '$& {{ vault:A }}' });
    const around = (a, p, trick) => Buffer.from(`\xe9 ${a}\r\n{{ .Values.x }} ${p}${trick}`, 'latin1');
    const { bytes } = await laptop.run(
      'inject',
      around('{{ vault:A }}', '{{vault:prod/P}}', '{{ vault:TRICK }}'),
    );
    expect(bytes).toEqual(around('one', 'two', '$& {{ vault:A }}'));
  });

  test('writes a private file, and leaves it whole when a reference fails', async () => {
    const { laptop } = await homeVault();
    const output = join(laptop.home, 'out');
    writeFileSync(output, 'old', { mode: 0o644 });
    for (const bad of ['{{ vault:NONE }}', '{{ vault:A', '{{ vault:a/b/c }}']) {
      expect((await laptop.run('inject -o out', `{{ vault:A }}\n\n${bad}`)).stderr).toContain('line 3');
      expect(readFileSync(output, 'utf8')).toBe('old');
    }
    expect(await laptop.refusal('inject -i out -o out')).toBe('USAGE');
    await laptop.ok('inject -o out', '{{ vault:A }}');
    expect(readFileSync(output, 'utf8')).toBe('one');
    expect(statSync(output).mode & 0o777).toBe(0o600);
  });
});

describe.skipIf(lacks('shells', 'consumers'))('credential', () => {
  test('git clones with the token, and another host is not given it', async () => {
    const { laptop } = await homeVault();
    await store(laptop, { GIT_TOKEN: 'a-token\n' });
    sh(
      'git init -q src; cd src; echo hello > f; git add f; git -c user.name=t -c user.email=t@t commit -qm m; git update-server-info',
      { cwd: laptop.home },
    );
    const logins = [];
    const repository = (request, response) => {
      const login = atob(request.headers.authorization?.slice(6) ?? '');
      logins.push(`${request.headers.host} ${login}`);
      const path = join(laptop.home, 'src/.git', request.url.split('?')[0]);
      if (login !== 'x-access-token:a-token') response.writeHead(401, { 'www-authenticate': 'Basic' }).end();
      else response.writeHead(existsSync(path) ? 200 : 404).end(existsSync(path) ? readFileSync(path) : '');
    };
    const [ours, other] = [await serve(repository), await serve(repository)];
    const clone = (url) =>
      laptop.shell(
        `git config --global credential.helper '!clawdia credential git GIT_TOKEN --host ${ours}'; GIT_TERMINAL_PROMPT=0 git clone -q ${url} copy && cat copy/f`,
      ).exited;
    expect((await clone(other)).code).toBe(128);
    expect(logins.join()).not.toContain('a-token');
    expect(await clone(ours)).toMatchObject({ stdout: 'hello\n', stderr: '' });
  });

  test('git is told nothing where no host is named, or where it asks over plain HTTP', async () => {
    const { laptop } = await homeVault();
    await store(laptop, { GITHUB_TOKEN: 'gh' });
    const ask = (protocol) => `protocol=${protocol}\nhost=github.com\n\n`;
    expect(await laptop.refusal('credential git A get', ask('https'))).toBe('USAGE');
    expect(await laptop.ok('credential git GITHUB_TOKEN get', ask('http'))).toBe('');
    expect(await laptop.ok('credential git GITHUB_TOKEN get', ask('https'))).toContain('password=gh\n');
  });

  test('the AWS CLI signs with the key, whose parts come from one collection', async () => {
    const { laptop } = await homeVault();
    await store(
      laptop,
      { AWS_ACCESS_KEY_ID: 'AKIDTEST', AWS_SECRET_ACCESS_KEY: 's', AWS_SESSION_TOKEN: 't' },
      'prod',
    );
    await store(laptop, { AWS_SECRET_ACCESS_KEY: 'of another key' });
    let seen;
    const url = await serve(({ headers }, response) => {
      seen = headers;
      response.end(
        '<GetCallerIdentityResponse><GetCallerIdentityResult><Account>42</Account></GetCallerIdentityResult></GetCallerIdentityResponse>',
      );
    });
    writeFileSync(
      join(laptop.home, 'aws'),
      '[default]\nregion = eu-west-1\ncredential_process = clawdia credential aws\n',
    );
    const env = { AWS_CONFIG_FILE: 'aws', AWS_EC2_METADATA_DISABLED: 'true' };
    const { stdout } = await laptop.shell(`/usr/bin/aws sts get-caller-identity --endpoint-url ${url}`, {
      env,
    }).exited;
    expect(JSON.parse(stdout)).toEqual({ Account: '42' });
    expect(seen).toMatchObject({
      authorization: expect.stringContaining('Credential=AKIDTEST/'),
      'x-amz-security-token': 't',
    });
    expect(await laptop.json('credential aws')).toMatchObject({ SecretAccessKey: 's' });
  });

  test('OpenClaw’s ids fail one by one', async () => {
    const { laptop } = await homeVault();
    const reply = await laptop.json(
      'credential openclaw',
      JSON.stringify({ protocolVersion: 1, provider: 'c', ids: ['A', 'NONE', 'prod/P'] }),
    );
    expect(reply).toMatchObject({
      protocolVersion: 1,
      values: { A: 'one', 'prod/P': 'two' },
      errors: { NONE: { code: 'NOT_FOUND' } },
    });
  });
});
