import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { namedPipe } from '../../main/cli/run/secret-file';
import { filesHolding, isAlive, lacks, until } from '../support/basics';
import { homeVault, joined, store } from '../support/households';

const said = (running) => {
  running.child.stdin.end();
  return running.exited;
};

describe('run --env-file', () => {
  test('gives the file’s variables and no other secret, and a later file wins', async () => {
    const { laptop } = await homeVault();
    writeFileSync(
      join(laptop.home, 'a.env'),
      'KEY=vault:A\nDB="vault:prod/P"\nMODE=dev\nLAST=vault:NONE\nNODE_OPTIONS=--no-such\n',
    );
    writeFileSync(join(laptop.home, 'b.env'), 'LAST=plain\n');
    const { stdout } = await said(
      laptop.shell(
        'clawdia run --env-file a.env --env-file b.env -- sh -c \'echo "$KEY $DB $MODE $LAST [$A$P]"\'',
      ),
    );
    expect(stdout).toBe('one two dev plain []\n');
  });

  test.each([
    ['vault:NONE', /a\.env, line 2: There is no secret NONE/],
    ['vault:nowhere/A', /a\.env, line 2: There is no collection/],
    ['vault:a b', /a\.env, line 2: That does not name a secret/],
    ['"open', /a\.env: Line 2 opens a quote/],
  ])('fails at %s by its line, before anything is fetched or started', async (value, message) => {
    const { laptop } = await homeVault();
    writeFileSync(join(laptop.home, 'a.env'), `KEY=vault:A\nBAD=${value}\n`);
    expect(await laptop.run('run --env-file a.env -- echo started')).toMatchObject({
      code: 1,
      stdout: '',
      stderr: expect.stringMatching(message),
    });
    expect((await laptop.json('vault log')).entries).toEqual([]);
  });
});

describe.skipIf(lacks('shells'))('run --file', () => {
  const BYTES = Buffer.from('a-known-file\0\xff\n', 'latin1');

  test('gives a private file that can be read twice, and by a program that closes its descriptors', async () => {
    const { laptop } = await homeVault();
    await store(laptop, { PEM: BYTES });
    const script = `cat $F; perl -MPOSIX -e 'POSIX::close($_) for 3..99; exec "cat", $ENV{F}'; stat -Lc %a $F; echo "$A[$PEM]"`;
    const { bytes } = await laptop.run(['run', '--file', 'F=PEM', '--', 'sh', '-c', script]);
    expect(bytes).toEqual(Buffer.concat([BYTES, BYTES, Buffer.from('600\none[]\n')]));
  });

  test.each(['the command', 'Clawdia'])('leaves nothing after kill -9 of %s', async (who) => {
    const { laptop } = await homeVault();
    await store(laptop, { PEM: BYTES });
    const running = laptop.shell(`exec clawdia run --file F=PEM -- sh -c 'echo $F; exec sleep 60'`);
    const [path, holder] = await running.says(/^\/proc\/(\d+)\/fd\/\d+/);
    expect(readFileSync(path)).toEqual(BYTES);
    expect([laptop.home, '/dev/shm'].flatMap((folder) => filesHolding(folder, 'a-known-file'))).toEqual([]);
    process.kill(who === 'Clawdia' ? Number(holder) : running.pid, 'SIGKILL');
    await expect.poll(() => existsSync(path) || isAlive(Number(holder))).toBe(false);
  });

  test('where there is no file system in memory, a pipe gives each reader the whole value', async () => {
    const value = Buffer.alloc(200_000, 'xyz');
    const { path, release } = await namedPipe(value);
    for (let reader = 0; reader < 3; reader++) expect((await readFile(path)).equals(value)).toBe(true);
    const folder = join(path, '..');
    expect(readdirSync(folder)).toContain('secret');
    release();
    expect(existsSync(folder)).toBe(false);
  });
});

describe.skipIf(lacks('shells'))('run --watch', () => {
  async function watching(flags = '', script = 'sleep 60 & echo "started $A$B $!"; wait') {
    const { laptop, gateway, url } = await homeVault();
    const pi = await joined(url, laptop, 'pi');
    const running = pi.shell(`exec env x.y=kept clawdia run --watch ${flags} -- bash -c '${script}'`);
    await running.says(/started one/);
    const starts = () =>
      [...running.stdout.matchAll(/started (\S*) (\d+)/g)].map(([, values, pid]) => ({
        values,
        pid: Number(pid),
      }));
    return { laptop, gateway, url, pi, running, starts };
  }

  test('restarts once for a whole import, ends what the command had started, and ignores what it does not use', async () => {
    const { laptop, url, running, starts } = await watching();
    await store(laptop, { P: 'changed' }, 'prod');
    const other = await joined(url, laptop, 'other');
    await laptop.ok(`devices revoke ${other.id} --yes`);
    await laptop.ok('vault import -', 'A=new\nB=er\nC=3\n');
    await running.says(/started newer/);
    await store(laptop, { B: 'est' });
    await running.says(/started newest/);
    expect(starts().map(({ values }) => values)).toEqual(['one', 'newer', 'newest']);
    expect(starts().map(({ pid }) => isAlive(pid))).toEqual([false, false, true]);
    process.kill(starts()[2].pid);
  });

  test.each(['devices revoke pi --yes', 'vault revoke pi --yes'])(
    'stops a command that ignores SIGTERM at `%s`',
    async (revoke) => {
      const { laptop, running, starts } = await watching(
        '',
        'trap "" TERM; sleep 60 & echo "started $A $!"; wait',
      );
      await laptop.ok(revoke);
      expect(await running.exited).toMatchObject({
        code: 1,
        stderr: expect.stringContaining('The command was stopped.'),
      });
      expect(starts().map(({ pid }) => isAlive(pid))).toEqual([false]);
    },
  );

  test('keeps the command through a restart of the gateway and a removed secret, and follows the next change', async () => {
    const { laptop, gateway, url, running, starts } = await watching('--only A');
    await gateway.stop();
    await laptop.gateway(`--port ${new URL(url).port}`);
    await laptop.ok('vault rm A --yes');
    await running.says(/keeps the secrets that it has/);
    expect(isAlive(starts()[0].pid)).toBe(true);
    await store(laptop, { A: 'back' });
    await running.says(/started back/);
    process.kill(starts()[1].pid);
  });

  test('stops the command where the machine loses one of its collections', async () => {
    const { laptop, running } = await watching();
    await laptop.ok('vault grant pi --collection prod');
    await laptop.ok('vault revoke pi --collection default --yes');
    expect(await running.exited).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('has lost "default"'),
    });
  });

  test('also ends what a helper of the command has left running', async () => {
    const { laptop, running, starts } = await watching(
      '',
      '(sleep 60 & echo "started $A $!"); exec sleep 60',
    );
    await laptop.ok('devices revoke pi --yes');
    await until(() => !isAlive(running.pid), 'its end');
    expect(isAlive(starts()[0].pid)).toBe(false);
  });

  test('does not restart without a secret that has been removed, until another one changes', async () => {
    const { laptop, running, starts } = await watching();
    await laptop.ok('vault rm A --yes');
    await running.says(/Removed: A/);
    await store(laptop, { B: 'two' });
    await running.says(/started two/);
    expect(starts().map(({ values }) => values)).toEqual(['one', 'two']);
    process.kill(starts()[1].pid);
  });

  test('ends as the command ends, and keeps a dotted variable of the caller', async () => {
    const { running } = await watching('', 'echo started $A; printenv x.y; exit 5');
    await until(() => running.ended, 'its end');
    expect(await running.exited).toMatchObject({ code: 5, stdout: 'started one\nkept\n' });
  });
});

describe.skipIf(lacks('shells'))('with the caller’s own descriptors and signals', () => {
  test('`--file` holds no lock that the command has let go of', async () => {
    const { laptop } = await homeVault();
    const script = `exec 8>lock; flock 8; exec clawdia run --file F=A -- sh -c 'exec 8>&-; flock -n lock cat $F'`;
    expect(await laptop.shell(script).exited).toMatchObject({ code: 0, stdout: 'one' });
  });

  test('`--file` starts its command where SIGVTALRM is ignored', async () => {
    const { laptop } = await homeVault();
    const script = `trap "" VTALRM; exec clawdia run --file F=A -- sh -c 'cat $F'`;
    expect(await laptop.shell(script).exited).toMatchObject({ code: 0, stdout: 'one' });
  });

  test('`inject -o /dev/stdout` adds to the file that standard output leads to', async () => {
    const { laptop } = await homeVault();
    const script = `{ echo head; echo '{{ vault:A }}' | clawdia inject -o /dev/stdout; echo foot; } > out; cat out`;
    expect((await laptop.shell(script).exited).stdout).toBe('head\none\nfoot\n');
  });
});
