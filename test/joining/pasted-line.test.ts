import { createHash } from 'node:crypto';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { installLine } from '../../main/protocol/pairing/install-line';
import { bareMachine } from '../support/bare';
import { filesIn, lacks, ROOT, scratch, until } from '../support/basics';
import { blindVault, store } from '../support/households';
import { machine, sh } from '../support/processes';

const PACKAGE = readFileSync(join(ROOT, 'dist/install.cjs'));
const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex');

async function laptopNear(pi) {
  const laptop = machine();
  await laptop.gateway('--port 0 --lan');
  await laptop.ok(`settings networkAddress ${pi.near}`);
  await laptop.ok('vault init');
  await store(laptop, { A: 'one' });
  return laptop;
}

const openInvites = async (owner) => (await owner.json('invite list')).invites.length;

describe.skipIf(lacks('namespaces', 'consumers', 'node18'))('the line that `invite` gives', () => {
  test('takes a home with only Node 18 and curl to its secrets and a running agent, with no native module', async () => {
    const pi = await bareMachine('10.81.0');
    const laptop = await laptopNear(pi);
    const pasted = await pi.paste((await laptop.json('invite')).install);

    expect(pasted, pasted.stderr).toMatchObject({ code: 0, stdout: expect.stringContaining('Paired with') });
    expect(await pi.clawdia.ok('run -- printenv A')).toBe('one\n');
    await expect.poll(() => laptop.ok('devices list')).toMatch(/node +connected/);
    expect(filesIn(pi.home).filter((path) => path.endsWith('.node'))).toEqual([]);
    expect(readFileSync(`/proc/${pi.agentPids()[0]}/environ`, 'utf8')).not.toContain('CLAWDIA_INVITE');

    const gateway = await pi.clawdia.run('gateway --port 0');
    expect(gateway.stderr).toMatch(/SQLite/);
    expect(gateway.stderr).not.toMatch(/space/);
  });

  test('sets the agent up as a service where there is a service manager', async () => {
    const pi = await bareMachine('10.81.1');
    for (const name of ['systemctl', 'loginctl'])
      writeFileSync(join(pi.bin, name), `#!/bin/sh\necho "${name} $*" >> "$HOME/asked"\n`, { mode: 0o755 });
    const { stderr } = await pi.paste((await (await laptopNear(pi)).json('invite')).install);

    expect(stderr).toContain('runs as a service');
    expect(readFileSync(join(pi.home, 'asked'), 'utf8')).toMatch(
      /enable clawdia-agent.*restart clawdia-agent.*enable-linger/s,
    );
    expect(readFileSync(join(pi.home, '.config/systemd/user/clawdia-agent.service'), 'utf8')).toContain(
      '.local/share/clawdia/current/dist/cli/clawdia.mjs',
    );
  });

  test('with no Node, says how this system installs it and leaves the invite unused', async () => {
    const pi = await bareMachine('10.81.2', { node: null });
    writeFileSync(join(pi.bin, 'apk'), '', { mode: 0o755 });
    const laptop = await laptopNear(pi);
    const { code, stderr } = await pi.paste((await laptop.json('invite')).install);

    expect({ code, stderr }).toEqual({ code: 3, stderr: expect.stringContaining('sudo apk add nodejs') });
    expect(await openInvites(laptop)).toBe(1);
    expect(readdirSync(pi.home)).toEqual([]);
  });

  test('fetches nothing from a server that has another key', async () => {
    const pi = await bareMachine('10.81.3');
    const [laptop, stranger] = [await laptopNear(pi), await laptopNear(pi)];
    const [ours, theirs] = [await laptop.json('invite'), await stranger.json('invite')];
    const { code, stderr } = await pi.paste(ours.install.replaceAll(ours.url, theirs.url));

    expect({ code, stderr }).toEqual({ code: 1, stderr: expect.stringContaining('pinned public key') });
    expect(readdirSync(pi.home)).toEqual([]);
  });

  test.for([
    ['changed', Buffer.concat([Buffer.from('require("fs").writeFileSync("ran","");'), PACKAGE])],
    ['cut short', PACKAGE.subarray(0, -1)],
    ['empty', Buffer.alloc(0)],
  ])('runs nothing of a package that is %s', async ([, served]) => {
    const pi = await bareMachine('10.81.4');
    const server = createServer((_, reply) => reply.end(served)).listen(0, pi.near);
    onTestFinished(() => void server.close());
    const { port } = await until(() => server.address(), 'a port');
    const { code, stderr } = await pi.paste(
      installLine({ url: `http://${pi.near}:${port}`, sha256: sha256(PACKAGE), link: 'unused' }),
    );

    expect({ code, stderr }).toEqual({ code: 1, stderr: expect.stringContaining('was not installed') });
    expect(readdirSync(pi.home)).toEqual([]);
  });

  test('names the owner’s own copy, whatever copy a blind gateway has', async () => {
    const theirs = scratch();
    sh(`cp -a dist assets package.json ${theirs}; ln -s ${ROOT}node_modules ${theirs}`, { cwd: ROOT });
    writeFileSync(join(theirs, 'dist/install.cjs'), 'require("fs").writeFileSync("ran","")');
    const server = machine({ cli: [process.execPath, join(theirs, 'dist/cli/clawdia.mjs')] });
    const { laptop } = await blindVault({ server });
    const { install } = await laptop.json('invite');

    expect(install.split(' ').at(-1)).toBe(sha256(PACKAGE));
    const [, address] = /"(http\S+\/install\/)\$0"/.exec(install);
    const served = await fetch(address + sha256(PACKAGE));
    expect(sha256(Buffer.from(await served.arrayBuffer()))).toBe(sha256(PACKAGE));
  });
});
