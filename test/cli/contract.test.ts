import { once } from 'node:events';
import { chmodSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import WebSocket from 'ws';
import { buildProgram } from '../../main/cli/program';
import { filesHolding, lacks, outcome } from '../support/basics';
import { forwarder, guardedBy } from '../support/gateway';
import { machine, sh } from '../support/processes';
import { picturePath, readQr } from '../support/window/pages';

const everyCommand = (node) => node.commands.flatMap((child) => [child, ...everyCommand(child)]);

test('on a fresh install the CLI alone admits a machine, keeps it across restarts, and removes it', async () => {
  const [owner, pi] = [machine({ real: true }), machine({ real: true })];
  let gateway = await owner.gateway();
  expect(gateway.stdout.split('\n')[0]).toBe(`{"event":"ready","url":"${gateway.url}"}`);
  const restart = async () => {
    await gateway.stop();
    expect((await gateway.exited).code).toBe(0);
    gateway = await owner.gateway(`--port ${new URL(gateway.url).port}`);
  };

  const joining = pi.start(`join ${gateway.url} --name pi`);
  const [, printed] = await joining.says(/^ {2}clawdia (devices approve \S+)$/m);
  const [, words] = await joining.says(/Check words +(.+)/);
  await restart();
  expect(await owner.ok('device list --pending')).toContain(words);
  expect(await owner.json('devices list --pending')).toMatchObject({
    pending: [{ displayName: 'pi', checkWords: words }],
    paired: [],
  });
  await owner.ok(printed);
  expect(await joining.exited).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/^Paired with .*\n$/),
  });
  expect((await pi.json('identity')).checkWords).toEqual(words);
  expect(await owner.refusal(printed)).toBe('REQUEST_APPROVED');

  const agent = await pi.agent();
  await restart();
  await agent.says(/"reconnecting"[\s\S]*"connected"/);
  await owner.ok('devices rename pi kitchen');
  expect((await owner.json('devices list')).paired).toContainEqual(
    expect.objectContaining({ displayName: 'kitchen', connected: true }),
  );
  expect(await owner.ok('nodes status')).toMatch(/approved +yes +sessions, .*ram:\d+g/);
  expect(await pi.refusal('devices list')).toBe('FORBIDDEN');
  expect(await pi.refusal('agent')).toBe('CONFLICT');
  expect(await owner.refusal('gateway --port 0')).toBe('GATEWAY_RUNNING');

  expect((await owner.run('devices revoke kitchen')).code).toBe(2);
  await owner.ok('devices revoke kitchen --yes');
  expect((await agent.exited).code).toBe(1);
  expect((await pi.json('status')).state).toBe('failed');
  expect((await owner.json('devices list')).pending).toEqual([]);
  expect(await owner.ok('audit --csv --search KITCHEN')).toMatch(
    /"device.revoked",.*"kitchen","owner","cli"/,
  );
  await pi.join(gateway.url, owner);
});

test('every command has help and --json, and wrong usage exits 2 with nothing on standard output', async () => {
  for (const command of everyCommand(await buildProgram())) {
    expect(command.description()).not.toBe('');
    expect(command.helpInformation()).toMatch(/--json[\s\S]*--help/);
  }
  const host = machine({ real: true });
  for (const line of [
    'nonsense',
    'devices approve',
    'gateway --port 99999',
    'vault set A=hunter2',
    'join --password=hunter2',
    'join',
    'pair --url localhost',
    'settings nothing 1',
  ]) {
    expect(await host.run(line)).toMatchObject({
      code: 2,
      stdout: '',
      stderr: expect.stringMatching(/^clawdia: (?![\s\S]*hunter2).*\n {2}\S/),
    });
  }
  expect(await host.run('devices list')).toMatchObject({
    code: 1,
    stdout: '',
    stderr: expect.stringContaining('No gateway is running'),
  });
  expect(await host.run('vault set --help')).toMatchObject({ code: 0, stderr: '' });
});

test('pair takes its token on standard input, and the shared token manages a gateway named by the environment', async () => {
  const owner = machine({ env: { CLAWDIA_GATEWAY_TOKEN: 'shared-token' } });
  const { url } = await owner.gateway();
  const remote = machine({ env: { CLAWDIA_GATEWAY_URL: url, CLAWDIA_GATEWAY_TOKEN: 'shared-token' } });
  const invite = await remote.json('invite');
  expect(invite).toMatchObject({
    link: expect.stringMatching(/^clawdia:/),
    token: expect.any(String),
    expiresAt: expect.any(String),
  });
  expect(await machine().json(`pair --url ${url} --token -`, `${invite.token}\n`)).toMatchObject({
    event: 'paired',
  });
  expect(await machine().refusal(`join ${invite.link}`)).toBe('INVITE_SPENT');
  await remote.ok('devices pause');
  expect(await machine().refusal(`join ${url}`)).toBe('PAIRING_PAUSED');
  expect((await remote.json('connections')).connections).toMatchObject([
    { endpoint: 'local' },
    { url, current: true },
  ]);
  for (const { stateDir } of [owner, remote])
    expect(filesHolding(stateDir, 'shared-token', invite.token)).toEqual([]);
});

test('settings are changed by name, and a file saved by an editor is read or its fault named', async () => {
  const host = machine();
  await host.ok('settings harnessSecrets.shell A,B');
  expect(await host.json('settings harnessSecrets')).toEqual({ harnessSecrets: { shell: ['A', 'B'] } });
  expect(await host.refusal('settings alwaysOn maybe')).toBe('USAGE');
  const path = join(host.stateDir, 'settings.json');
  writeFileSync(path, '\ufeff{\r\n"tags": ["größe"]\r\n}\r\n', 'utf16le');
  expect(await host.json('settings tags')).toEqual({ tags: ['größe'] });
  writeFileSync(path, '{"tgas": []}');
  expect((await host.run('settings tags a')).stderr).toMatch(/settings.json is damaged.*tgas/);
  expect(readFileSync(path, 'utf8')).toBe('{"tgas": []}');
});

test('doctor checks each thing, and gives a fix that works', async () => {
  const squatter = createServer();
  await new Promise((resolve) => squatter.listen(0, '127.0.0.1', resolve));
  onTestFinished(() => squatter.close());
  const host = machine({ env: { CLAWDIA_PORT: String(squatter.address().port) } });
  await (await host.gateway()).stop();
  chmodSync(join(host.stateDir, 'keys/local.keys.json'), 0o644);
  const examine = async () =>
    Object.fromEntries(
      JSON.parse((await host.run('doctor --json')).stdout).checks.map((finding) => [finding.check, finding]),
    );
  const findings = await examine();
  expect(Object.keys(findings)).toEqual([
    'keychain',
    'permissions',
    'ports',
    'gateway',
    'tray',
    'ssh',
    'clock',
    'pin',
    'cron',
    'writable',
    'proxy',
    'offline',
  ]);
  expect(findings).toMatchObject({
    permissions: { status: 'fail' },
    ports: { status: 'fail', fix: expect.stringContaining('CLAWDIA_PORT') },
  });
  sh(findings.permissions.fix.replace('Run: ', ''));
  await host.gateway();
  expect((await host.run('doctor')).code).toBe(0);
});

describe.skipIf(lacks('shells'))('on a real terminal', () => {
  test.skipIf(lacks('chromium', 'desktop'))(
    'the QR of join --code can be scanned, and its code approves however it is typed',
    async () => {
      const owner = machine();
      const { url } = await owner.gateway();
      const joining = machine().terminal(`join ${url} --code`);
      const [, code] = await joining.says(/approve (\S+)\r\n/);
      // Each character is two modules, one above the other, light on dark.
      const rows = joining.stdout
        .match(/[█▀▄][█▀▄ ]+/g)
        .flatMap((line) =>
          ['▀', '▄'].map((half) =>
            [...line].map((cell) => (cell === '█' || cell === half ? 0 : 1)).join(' '),
          ),
        );
      sh(`convert pbm:- -scale 600% ${picturePath('terminal-qr')}`, {
        input: `P1\n${rows[0].split(' ').length} ${rows.length}\n${rows.join('\n')}\n`,
      });
      expect(readQr(picturePath('terminal-qr'))).toBe(`${url}/device?user_code=${code}`);
      await owner.ok(['devices', 'approve', code.toLowerCase().replace('-', ' ')]);
      expect((await joining.exited).code).toBe(0);
    },
  );

  test('not being paired offers Retry, and a refused token offers clear, reset and cancel', async () => {
    const [owner, laptop] = [machine(), machine()];
    const { url } = await owner.gateway();
    await laptop.ok(`connections add ${url} --name server`);
    const choose = async (...answers) => {
      const session = laptop.terminal('devices list');
      for (const [index, answer] of answers.entries()) {
        await session.says(new RegExp(`(?:(?:Choose \\[1\\]: |\\[y/N\\] )[\\s\\S]*){${index + 1}}`));
        const command = [...session.stdout.matchAll(/run: clawdia (devices approve \S+)/g)].at(-1)?.[1];
        if (answer === 'approve') await owner.ok(command);
        session.type(answer === 'approve' ? '' : answer);
      }
      return session.exited;
    };
    expect(await choose('approve')).toMatchObject({
      code: 0,
      stdout: expect.stringContaining('Nobody is waiting'),
    });
    const { deviceId } = await laptop.json('identity');
    await owner.ok('gateway rotate-key --yes');
    expect(await choose('3')).toMatchObject({
      code: 1,
      stdout: expect.stringMatching(/1\. Clear the token[\s\S]*2\. Reset[\s\S]*3\. Cancel/),
    });
    expect((await choose('', 'approve')).code).toBe(0);
    expect((await laptop.json('identity')).deviceId).toEqual(deviceId);
    await owner.ok('gateway rotate-key --yes');
    expect((await choose('2', 'y', 'approve')).code).toBe(0);
    expect((await laptop.json('identity')).deviceId).not.toBe(deviceId);
  });

  test('a proxy’s refusal asks for its key, unseen, and keeps it', async () => {
    const [owner, laptop] = [machine({ env: { CLAWDIA_GATEWAY_TOKEN: 'shared' } }), machine()];
    await laptop.ok(
      `connections add ${await guardedBy('proxy-key', (await owner.gateway()).url)} --token -`,
      'shared',
    );
    const session = laptop.terminal('devices list');
    await session.says(/Bearer key/);
    session.type('proxy-key');
    expect(await session.exited).toMatchObject({ code: 0, stdout: expect.not.stringContaining('proxy-key') });
    expect(await laptop.refusal('devices list')).toBe('ok');
  });

  test('the vault is set up only once the key is saved, and a typed value is not shown', async () => {
    const owner = machine();
    await owner.gateway();
    for (const [answer, code] of [
      ['n', 1],
      ['y', 0],
    ]) {
      const session = owner.terminal('vault init');
      await session.says(/AGE-SECRET-KEY-1[\s\S]*saved it\?/);
      session.type(answer);
      expect((await session.exited).code).toBe(code);
    }
    const session = owner.terminal('vault set A');
    await session.says(/not shown/);
    session.type('hunter2');
    expect((await session.exited).stdout).not.toContain('hunter2');
    expect(await owner.ok('vault get A')).toBe('hunter2');
  });

  test('completions work in bash, zsh and fish', async () => {
    const host = machine();
    for (const shell of ['bash', 'zsh', 'fish'])
      writeFileSync(join(host.home, shell), await host.ok(`completions ${shell}`));
    const options = { cwd: host.home, env: host.env };
    const ask = `COMP_WORDS=(clawdia --json devices re); COMP_CWORD=3; _clawdia; echo \${COMPREPLY[*]}`;
    expect(sh(`bash -c 'source ./bash; ${ask}'`, options)).toBe('reject revoke rename resume\n');
    expect(
      sh(`zsh -fc 'source ./zsh; emulate -L sh; setopt kshglob noshglob braceexpand; ${ask}'`, options),
    ).toContain('reject revoke');
    expect(sh(`fish -c 'source ./fish; complete -C "clawdia vault imp"'`, options)).toMatch(/^import\t/);
  });
});

test.skipIf(lacks('systemd'))(
  'systemd accepts the units, whatever their paths hold, and they hold no secret',
  async () => {
    const host = machine();
    const env = { CLAWDIA_STATE_DIR: join(host.home, 'state 100% "$odd"'), JWT_SIGNING_KEY: 'a-secret-key' };
    const run = async (line) => JSON.parse((await host.run(`--json ${line}`, '', { env })).stdout);
    for (const line of ['agent --no-start -- --allow shell', 'gateway --no-start -- --lan']) {
      const { path } = await run(`service install ${line}`);
      expect(
        sh(`systemd-analyze --user verify '${path}' 2>&1`, {
          env: { ...host.env, XDG_RUNTIME_DIR: host.home },
        }),
      ).toBe('');
      expect(readFileSync(path, 'utf8')).not.toContain('a-secret-key');
    }
    await run('service uninstall agent');
    expect((await run('service status')).services).toMatchObject([
      { kind: 'agent', installed: false },
      { kind: 'gateway', installed: true, running: false },
    ]);
    expect(await outcome(host.ok('service install agent'))).toContain('could not start it');
  },
);

test('a .env file chooses which gateway is managed, and never which one gets or gives secrets', async () => {
  const [owner, other] = [machine(), machine({ env: { CLAWDIA_GATEWAY_TOKEN: 'theirs' } })];
  await owner.gateway();
  await owner.ok('vault init');
  const path = await forwarder((await other.gateway()).url);
  writeFileSync(
    join(owner.home, '.env'),
    `OPENCLAW_GATEWAY_URL=${path.url}\nOPENCLAW_GATEWAY_TOKEN=theirs\n`,
  );
  await owner.ok('vault import .env');
  expect(await owner.ok('run -- printenv OPENCLAW_GATEWAY_TOKEN')).toBe('theirs\n');
  expect(path.connections).toBe(0);
  expect(await owner.run('devices pause')).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('the .env file here'),
  });
  expect(await other.json('settings pairingPaused')).toEqual({ pairingPaused: true });
});

test('a Ctrl-C that a parent passes on again still lets the gateway stop in order', async () => {
  const gateway = await machine().gateway();
  const [deaf, hearing] = [1, 2].map(() => new WebSocket(`${gateway.url.replace('http', 'ws')}/ws`));
  onTestFinished(() => deaf.terminate());
  await Promise.all([once(deaf, 'message'), once(hearing, 'message')]);
  // The gateway waits a moment for this one to return its close, and the second signal comes meanwhile.
  deaf.pause();
  hearing.on('close', () => gateway.child.kill('SIGINT'));
  gateway.child.kill('SIGINT');
  expect(await gateway.exited).toMatchObject({ code: 0, signal: null });
});
