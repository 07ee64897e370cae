// The built CLI on both machines, with real curl, git and Node as the commands.
import { X509Certificate } from 'node:crypto';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer as createPlainServer } from 'node:http';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { newAuthority } from '../../main/client/broker/authority';
import { filesHolding, lacks, scratch } from '../support/basics';
import { forwarder } from '../support/gateway';
import { homeVault, joined, store } from '../support/households';
import { machine, sh } from '../support/processes';
import { KEY, listening, provider, proxyTo } from '../support/provider';

/** The provider stands for every host, through a proxy that both machines have. */
async function household(name, bindFlags = []) {
  const api = await provider({
    names: ['api.anthropic.com', 'github.com', 'api.github.com', 'other.example'],
  });
  const [outward, own] = [await proxyTo(api.port), await proxyTo(api.port)];
  const { laptop, url, gateway } = await homeVault({
    env: { NODE_EXTRA_CA_CERTS: api.ca, HTTPS_PROXY: outward.url },
  });
  await store(laptop, { [name]: KEY }, 'keys');
  await laptop.ok(['vault', 'bind', name, ...bindFlags]);
  const path = await forwarder(url);
  const pi = machine({ env: { SSL_CERT_FILE: api.ca, HTTPS_PROXY: own.url } });
  await pi.join(path.url, laptop, { as: '--name pi', approve: '--use keys --no-vault' });
  const run = (script, options) => pi.shell(`clawdia run -- sh -c '${script}'`, options);
  return { api, laptop, pi, gateway, path, outward, own, run };
}

describe.skipIf(lacks('shells', 'consumers', 'node24'))('a command with a placeholder', () => {
  test('curl calls by base URL and by proxy, the key is nowhere on the device, and a revoke in mid-stream leaves nothing to change', async () => {
    const { api, laptop, pi, path, outward, own, run } = await household('ANTHROPIC_API_KEY');
    api.handle = ({ url }, response) =>
      url === '/stream' ? response.write('event\n') : response.end('hello\n');
    const curl = 'curl -sSN -H "x-api-key: $ANTHROPIC_API_KEY"';
    const running = run(
      `env; ${curl} $ANTHROPIC_BASE_URL/v1/a; ${curl} https://api.anthropic.com/v1/b; ${curl} https://api.anthropic.com/stream`,
    );
    await running.says(/hello\nhello\nevent/);
    expect(api.seen.map(({ url, headers }) => [url, headers.host, headers['x-api-key']])).toEqual(
      ['/v1/a', '/v1/b', '/stream'].map((url) => [url, 'api.anthropic.com', KEY]),
    );
    expect(outward.hosts).toEqual(['api.anthropic.com:443']);
    expect(own.hosts).toEqual([]);
    const bundle = /^SSL_CERT_FILE=(.*)$/m.exec(running.stdout)[1];
    expect(
      [pi.home, join(bundle, '..')].flatMap((folder) => filesHolding(folder, KEY, 'PRIVATE KEY')),
    ).toEqual([]);

    await laptop.ok('devices revoke pi --yes');
    const { code, stdout, stderr } = await running.exited;
    expect(code).toBe(18);
    expect(stderr).toContain('The owner has revoked this device');
    expect(stdout + stderr + Buffer.concat(path.traffic)).not.toContain(KEY);
    expect(await laptop.json('vault exposed')).toEqual({ secrets: [] });
    expect((await laptop.json('vault log')).uses).toHaveLength(3);
    expect(existsSync(bundle)).toBe(false);
  });

  test('other hosts, and a bound host with no placeholder, are reached through the user’s own proxy and authority', async () => {
    const { api, outward, own, run } = await household('GITHUB_TOKEN');
    const issuer = (host) =>
      `curl -sSv -H "authorization: mine" https://${host}/ 2>&1 | grep -o -e "issuer: CN=[A-Za-z]*" -e "^hello"`;
    const { stdout } = await run(`${issuer('other.example')}; ${issuer('api.github.com')}`).exited;
    expect(stdout).toBe('issuer: CN=Test\nhello\nissuer: CN=Clawdia\nhello\n');
    expect(api.seen.map(({ headers }) => headers.authorization)).toEqual(['mine', 'mine']);
    expect(outward.hosts).toEqual([]);
    expect(own.hosts).toEqual(['other.example:443', 'api.github.com:443']);
  });

  test('a SOCKS proxy of the user’s is still used', async () => {
    const { api, run } = await household('GITHUB_TOKEN');
    let asked = '';
    const socks = createServer((near) =>
      near.once('data', () => {
        near.write(Buffer.from([5, 0]));
        near.once('data', (request) => {
          asked = request.toString('latin1', 5, request.length - 2);
          near.write(Buffer.from([5, 0, 0, 1, 0, 0, 0, 0, 0, 0]));
          near.pipe(connect(api.port, '127.0.0.1').on('error', () => {})).pipe(near);
        });
      }),
    );
    const env = { HTTPS_PROXY: '', ALL_PROXY: `socks5h://127.0.0.1:${(await listening(socks)).port}` };
    expect((await run('curl -sS https://other.example/', { env }).exited).stdout).toBe('hello');
    expect(asked).toBe('other.example');
  });

  test('git clones a private repository with no set-up, and its own helper stores nothing', async () => {
    const { api, pi, run } = await household('GITHUB_TOKEN');
    const cwd = scratch();
    sh('git init -q; echo private > f; git add f; git -c user.name=t -c user.email=t@t commit -qm m', {
      cwd,
    });
    api.handle = async (request, response) => {
      if (request.headers.authorization !== `Basic ${btoa(`x-access-token:${KEY}`)}`)
        return response.writeHead(401, { 'www-authenticate': 'Basic realm="r"' }).end();
      const [input, lists] = [Buffer.concat(await request.toArray()), request.method === 'GET'];
      const output = sh(`git upload-pack --stateless-rpc ${lists ? '--advertise-refs' : ''} .`, {
        cwd,
        input,
        encoding: 'buffer',
      });
      response.setHeader(
        'content-type',
        `application/x-git-upload-pack-${lists ? 'advertisement' : 'result'}`,
      );
      response.end(Buffer.concat([Buffer.from(lists ? '001e# service=git-upload-pack\n0000' : ''), output]));
    };
    const result = await run(
      'git config --global credential.helper store; git clone -q https://github.com/o/r.git && cat r/f',
    ).exited;
    expect(result).toMatchObject({ stdout: 'private\n', stderr: '' });
    expect(existsSync(join(pi.home, '.git-credentials'))).toBe(false);
  });

  test('Node 24’s fetch finds the proxy, and a plain loopback origin is the gateway’s own', async () => {
    const { laptop, run } = await household('GITHUB_TOKEN');
    const model = await listening(
      createPlainServer(({ headers }, response) =>
        response.end(String(headers.authorization === 'Bearer a-local-key')),
      ),
    );
    await store(laptop, { MODEL_KEY: 'a-local-key' }, 'keys');
    await laptop.ok(`vault bind MODEL_KEY --to http://127.0.0.1:${model.port}/v1 --url-variable MODEL_URL`);
    const call = (url, key) =>
      `fetch(${url}, { headers: { authorization: \\"Bearer \\" + process.env.${key} } }).then((r) => r.text()).then(console.log)`;
    const script = `${call('\\"https://api.github.com/user\\"', 'GITHUB_TOKEN')}.then(() => ${call('process.env.MODEL_URL', 'MODEL_KEY')})`;
    expect(await run(`${process.env.CLAWDIA_TEST_NODE24} -e "${script}"`).exited).toMatchObject({
      stdout: 'hello\ntrue\n',
      stderr: '',
    });
  });

  test('a session gets one too, and is told on standard error when it is refused', async () => {
    const { api, laptop, pi } = await household('ANTHROPIC_API_KEY');
    writeFileSync(
      join(pi.stateDir, 'settings.json'),
      JSON.stringify({ harnessSecrets: { shell: ['ANTHROPIC_API_KEY'] } }),
    );
    await pi.agent('--allow shell');
    const start = () =>
      laptop.run([
        'sessions',
        'start',
        '--harness',
        'shell',
        '--requires',
        'has-anthropic',
        'curl -s -H "x-api-key: $ANTHROPIC_API_KEY" $ANTHROPIC_BASE_URL/v1/messages',
      ]);
    expect((await start()).stdout).toBe('hello');
    expect(api.seen[0].headers['x-api-key']).toBe(KEY);
    await laptop.ok('vault pause pi');
    expect((await start()).stderr).toContain('An owner has paused');
  });

  test('what cannot take a placeholder says so, and a copy still starts the command while the gateway is away', async () => {
    const { laptop, pi, gateway, run } = await household('ANTHROPIC_API_KEY');
    await store(laptop, { UNBOUND: 'x' }, 'keys');
    for (const command of [
      'vault get ANTHROPIC_API_KEY',
      'env --only ANTHROPIC_API_KEY',
      'run --file F=ANTHROPIC_API_KEY -- true',
      'run --only UNBOUND -- true',
    ])
      expect(await pi.run(command), command).toMatchObject({
        code: 1,
        stdout: '',
        stderr: expect.stringContaining('may use'),
      });
    await laptop.ok('vault grant pi --collection default');
    await laptop.ok('vault offline 1d');
    expect((await pi.run('run -- true')).stderr).toMatch(/bound it to an address: UNBOUND/);
    await gateway.stop();
    const { stdout, stderr } = await run(
      'echo $A; curl -s -H "x-api-key: $ANTHROPIC_API_KEY" $ANTHROPIC_BASE_URL/v1/messages',
    ).exited;
    expect(stdout).toMatch(/^one\n.*asleep or out of reach/);
    expect(stderr).toContain('clawdia: The gateway, which adds the key, is asleep');
  });

  test('on the owner’s own machine, `run --protect` gives a placeholder that works', async () => {
    const { api, laptop } = await household('ANTHROPIC_API_KEY');
    const script = 'env; curl -s -H "x-api-key: $ANTHROPIC_API_KEY" $ANTHROPIC_BASE_URL/v1/messages';
    const output = await laptop.ok(['run', '--protect', '--', 'sh', '-c', script]);
    expect(output).toMatch(/^A=one$.*hello$/ms);
    expect(output).not.toContain(KEY);
    expect(api.seen[0].headers['x-api-key']).toBe(KEY);
  });

  test.each([
    ['is started again with a placeholder', [], /^clawdia-use-/m],
    ['that was renamed first is stopped', ['--only', 'HF_TOKEN'], /The command was stopped/],
  ])('a watched command whose key is protected %s', async (_, options, outcome) => {
    const { laptop, url } = await homeVault();
    await store(laptop, { HF_TOKEN: KEY });
    const pi = await joined(url, laptop, 'pi');
    const running = pi.start([
      'run',
      '--watch',
      ...options,
      '--',
      'sh',
      '-c',
      'echo pid $$; echo $HF_TOKEN; exec sleep 600',
    ]);
    const [, pid] = await running.says(/pid (\d+)/);
    if (options.length > 0) {
      await laptop.ok('vault mv HF_TOKEN HUGGING_FACE_HUB_TOKEN');
      await running.says(/keeps the secrets/);
    }
    await laptop.ok('vault protect --yes');
    await running.says(outcome);
    expect(existsSync(`/proc/${pid}`)).toBe(false);
    await laptop.ok('vault revoke pi --collection keys --yes');
    expect((await running.exited).stderr).toContain('The command was stopped');
  });

  test('on a terminal, an import offers protection before it stores, and a grant of the keys asks first', async () => {
    const { laptop, url } = await homeVault();
    const pi = await joined(url, laptop, 'pi');
    writeFileSync(join(laptop.home, '.env'), `HF_TOKEN=${KEY}\n`);
    const importing = laptop.terminal('vault import .env');
    await importing.says(/Protect HF_TOKEN.*\[Y\/n\]/);
    expect(await laptop.refusal('vault get HF_TOKEN')).toBe('NOT_FOUND');
    importing.type('');
    await importing.says(/Protected: HF_TOKEN/);
    const granting = laptop.terminal('vault grant pi --collection keys');
    await granting.says(/pi will read the protected key HF_TOKEN.*\[y\/N\]/);
    granting.type('');
    await granting.exited;
    expect(await pi.refusal('vault get HF_TOKEN')).toBe('VAULT_NO_ACCESS');
  });

  test('an invite gives Use, in place of the usual Read', async () => {
    const { laptop } = await homeVault();
    const pi = machine();
    expect(
      await pi.json(['join', (await laptop.json('invite --use default')).link, '--name', 'pi']),
    ).toMatchObject({ collections: [], use: ['default'] });
    expect(await laptop.refusal('vault grant pi --use prod --collection prod')).toBe('USAGE');
    await laptop.ok('vault revoke pi --yes');
    expect(await pi.refusal('run -- true')).toBe('VAULT_NO_ACCESS');
  });

  test.each([[['api.example.net']], [['127.0.0.1']]])(
    'the run’s authority for %s can vouch for no other name or address',
    async (hosts) => {
      const { authority, cert } = await newAuthority(hosts, Date.now());
      const cwd = scratch();
      writeFileSync(join(cwd, 'ca.pem'), authority);
      writeFileSync(join(cwd, 'cert.pem'), cert);
      expect(sh('openssl verify -x509_strict -purpose sslserver -CAfile ca.pem cert.pem', { cwd })).toBe(
        'cert.pem: OK\n',
      );
      const limits = /Name Constraints: critical\s+Permitted:\s+(\S+)\s+(\S+)/.exec(
        sh('openssl x509 -in ca.pem -noout -text', { cwd }),
      );
      expect(limits.slice(1)).toEqual(
        hosts[0] === '127.0.0.1'
          ? ['DNS:invalid', 'IP:127.0.0.1/255.255.255.255']
          : ['DNS:api.example.net', 'IP:0.0.0.0/255.255.255.255'],
      );
      expect(new X509Certificate(readFileSync(join(cwd, 'cert.pem'))).ca).toBe(false);
    },
  );
});
