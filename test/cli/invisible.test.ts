// Each script runs twice, with `env` and with `clawdia run` as $W, and must show the same.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { lacks } from '../support/basics';
import { homeVault, store } from '../support/households';
import { CLI, NODE } from '../support/processes';

const AWAIT_READY = 'until [ -e ready ]; do sleep 0.02; done';
const COUNTS = `perl -e '$SIG{$ARGV[0]} = sub { $n++ }; open F, ">ready"; close F; select undef, undef, undef, 0.02 until $n; select undef, undef, undef, 0.05 for 1..6; print "got $n\\n"'`;
/** Keeps the first Node that starts from reaching Clawdia's first line, until the hang-up has been sent. */
const HOLDS_START_UP =
  'if (!require("fs").existsSync("held")) require("child_process").execSync("touch held ready; until [ -e sent ]; do sleep 0.02; done")';

/** What holds however Clawdia is started. */
const ALWAYS = {
  'exit code': `$W sh -c 'exit 42'; echo $?`,
  'death by a signal': `for s in TERM KILL PIPE; do perl -e 'system @ARGV; print $? & 127, "\\n"' $W perl -e "kill '$s', \\$\\$"; done`,
  'unread input is left': `printf 'a\\nb\\n' | { $W sh -c 'read x; echo $x'; cat; }`,
  'a closed pipe ends the writer quietly': `$W yes | head -1`,
  'arguments and the name that it is called by': `$W sh -c 'tr "\\0" "|" < /proc/$$/cmdline' '' -- --json ' a ' '*' --help`,
  'a script with no #! line, and one with = in its path': `echo 'echo ran $A' > s; chmod +x s; $W ./s; mkdir a=b; cp s a=b; case $W in env*) $W nice a=b/s;; *) $W a=b/s;; esac`,
  'what cannot be run': `touch plain; for c in no-such ./plain /tmp ''; do $W "$c" 2>/dev/null; echo $?; done`,
  'the environment, with dotted names': `env x.y=1 'odd name=2' IFS=: OPTIND=7 $W env | grep -v '^_=' | sort`,
  'umask, directory and blocking streams': `umask 027; echo | $W sh -c 'umask; pwd; grep flags /proc/$$/fdinfo/[012]' 2>&1 | sed 's/.*fdinfo//'`,
  'a signal for the process comes once': `for s in INT TERM USR1; do rm -f ready; perl -e '$SIG{INT} = "DEFAULT"; exec @ARGV' $W ${COUNTS} $s & ${AWAIT_READY}; sleep 0.1; kill -$s $!; wait; done`,
  'a signal for the group comes once': `set -m; $W ${COUNTS} INT </dev/null & ${AWAIT_READY}; sleep 0.1; kill -INT -$!; wait $! 2>/dev/null`,
  nohup: `nohup $W sh -c 'touch ready; sleep 0.4; echo survived' & ${AWAIT_READY}; kill -HUP $!; wait`,
};

/** What needs the process to be replaced. */
const REPLACED = {
  'the process id and the parent': `$W sh -c 'echo $$ $PPID' > ids & wait; [ "$(cat ids)" = "$! $$" ] && echo same`,
  'no child that it did not start': `$W perl -e 'print wait, "\\n"'`,
  'kill -9 leaves nothing running': `$W sh -c 'touch ready; sleep 0.3 >/dev/null; echo alive' & ${AWAIT_READY}; kill -9 $!; wait 2>/dev/null; sleep 0.5`,
};

/** What Node has forgotten before Clawdia's first line runs. */
const LAUNCHED = {
  'ignored signals': `trap '' HUP USR2 PIPE; $W grep -E '^Sig(Ign|Blk)' /proc/self/status`,
  limits: `ulimit -Sn 200; $W cat /proc/self/limits`,
  'open files': `echo x > f; $W sh -c 'ls /proc/$$/fd; cat <&3; cat <&9; cat "$1"' sh <(echo piped) 3<f 9<f`,
  'closed streams': `$W sh -c 'ls /proc/$$/fd >&3; :' 3>&1 <&- 2>&-; $W sh -c '[ -e /proc/$$/fd/1 ] || echo closed >&2' >&-`,
  'bytes that are not UTF-8': `B=$'\\xff\\x81' $W sh -c 'printf %s "$B$1" | od -An -tx1' sh $'\\xfe\\x01'`,
  'exported functions, and no PWD': `f() { echo from f; }; export -f f; $W bash -c f; env -u PWD -u SHLVL $W printenv PWD SHLVL`,
  'a hang-up while Clawdia is starting, under nohup': [
    `echo '${HOLDS_START_UP}' > hold.cjs; set -m`,
    `NODE_OPTIONS='--require ./hold.cjs' nohup $W sh -c 'touch ready; until [ -e sent ]; do sleep 0.02; done; echo survived' & ${AWAIT_READY}`,
    'kill -HUP -$!; touch sent; wait $! 2>/dev/null',
    'case $W in env*) ;; *) [ -e held ] || echo not held;; esac',
  ].join('; '),
};

/** Each is typed into an interactive bash on a real terminal, and then its keys. */
const ON_A_TERMINAL = {
  'the streams are the terminal': [
    `$W sh -c 'for n in 0 1 2; do test -t $n && echo tty $n; done > out; tty -s && echo ok >> out'`,
  ],
  'typing reaches it': [`$W sh -c 'touch ready; read x; echo $x > out'`, 'typed\r'],
  'Ctrl-C comes once': [`$W ${COUNTS} INT > out`, '\x03'],
  'Ctrl-C comes once with input from elsewhere': [`$W ${COUNTS} INT > out < /dev/null`, '\x03'],
  'Ctrl-C reaches a command with a group of its own': [
    `$W timeout 9 ${COUNTS.replace('"got $n', '"got')} INT > out`,
    '\x03',
  ],
  'kill -INT is not swallowed': [
    `(${AWAIT_READY}; sleep 0.1; kill -INT $(cat pid)) & sh -c 'echo $$ > pid; exec "$@"' sh $W ${COUNTS} INT > out`,
  ],
  'Ctrl-Z and fg': [`$W sh -c 'touch ready; sleep 0.5'; echo $? > out; fg; echo $? >> out`, '\x1a'],
  'nohup outlives the terminal': [
    `nohup $W sh -c 'touch ready; sleep 0.6; echo survived > out; touch done' & ${AWAIT_READY}; kill -HUP $$`,
  ],
};

const WAYS = [
  ['the launcher', 'clawdia run --', { ...ALWAYS, ...REPLACED, ...LAUNCHED }, true],
  [
    'the launcher where sh is bash',
    `bash --posix ${CLI} run --`,
    { ...LAUNCHED, environment: ALWAYS['the environment, with dotted names'] },
  ],
  [
    'the launcher while Clawdia holds a file',
    'clawdia run --only A,a.b --file F=A -- env -u F',
    { ...REPLACED, ...LAUNCHED, streams: ALWAYS['umask, directory and blocking streams'] },
  ],
  ['Node 24', `${process.env.CLAWDIA_TEST_NODE24} ${CLI} run --`, { ...ALWAYS, ...REPLACED }],
  ['this Node', `${NODE} ${CLI} run --`, ALWAYS, true],
];

describe.skipIf(lacks('shells', 'namespaces', 'node24'))('a command under run behaves as under env', () => {
  const cleanups = [];
  const later = (cleanup) => cleanups.unshift(cleanup);
  const CHOSEN = '--collection default --';
  let laptop;
  beforeAll(async () => {
    ({ laptop } = await homeVault({ later }));
    await store(laptop, { 'a.b': 'dotted' });
  });
  afterAll(async () => {
    for (const cleanup of cleanups) await cleanup();
  });
  const sides = (way) => ['env A=one a.b=dotted', way.replace(/--(?= |$)/, CHOSEN)];

  async function offTerminal(script, W) {
    const running = laptop.shell(`rm -rf work; mkdir work; cd work; ${script}`, { env: { W } });
    running.child.stdin.end();
    const { stdout, stderr } = await running.exited;
    return `${stdout}${stderr}`.replace(/^W=.*\n/m, '');
  }

  async function onTerminal([line, keys], W) {
    await offTerminal('', W);
    writeFileSync(join(laptop.home, 'keys'), keys ?? '');
    const last = line.startsWith('nohup') ? '' : '; touch done; exit';
    writeFileSync(join(laptop.home, 'line'), `cd work; ${line}${last}\r`);
    const wait = (name) => `for n in $(seq 500); do [ -e work/${name} ] && break; sleep 0.02; done`;
    const typist = `cat line; if [ -s keys ]; then ${wait('ready')}; sleep 0.1; cat keys; fi; ${wait('done')}`;
    const session = `{ ${typist}; } | script -qec 'bash --norc -i' /dev/null >/dev/null; ${wait('done')}; cat work/out`;
    return (await laptop.shell(session, { env: { W, TERM: 'dumb' } }).exited).stdout;
  }

  for (const [name, way, scripts, terminalToo] of WAYS) {
    test.each(Object.entries(scripts))(`through ${name}: %s`, async (what, script) => {
      const [plain, ours] = sides(way);
      const expected = await offTerminal(script, plain);
      expect(expected === '').toBe(what.startsWith('kill -9'));
      expect(await offTerminal(script, ours)).toBe(expected);
    });
    if (terminalToo)
      test.each(Object.entries(ON_A_TERMINAL))(`through ${name}, on a terminal: %s`, async (_, typed) => {
        const [plain, ours] = sides(way);
        const expected = await onTerminal(typed, plain);
        expect(expected).not.toBe('');
        expect(await onTerminal(typed, ours)).toBe(expected);
      });
  }

  test('every byte and every name that a shell keeps for itself arrives, and none is in an argument list', async () => {
    const text = `${String.fromCharCode(...Array.from({ length: 400 }, (_, code) => code + 1))}''\n\n`;
    const values = Object.fromEntries(
      ['PLAIN', 'x.y', '1ST', 'PWD', 'UID', 'IFS', 'OPTIND', 'RANDOM'].map((name) => [
        name,
        `in-${name}${text}`,
      ]),
    );
    await store(laptop, values, 'odd');
    const print = `${process.execPath} -p 'JSON.stringify(process.env)'`;
    for (const sh of ['dash', 'bash --posix', 'busybox ash']) {
      const traced = `strace -f -qq -s 99999 -e trace=execve -o trace ${sh} ${CLI} run --collection odd -- ${print}`;
      expect(JSON.parse(await offTerminal(traced, ''))).toMatchObject(values);
      const trace = (await laptop.shell('cat work/trace').exited).stdout;
      expect(trace).toContain('JSON.stringify');
      expect(trace).not.toContain('in-');
    }
  });

  test('where env has no -S, as with BusyBox, a dotted name still arrives', async () => {
    const script = `unshare --mount sh -c 'mount --bind "$(command -v busybox)" /usr/bin/env; busybox env x.y=1 clawdia run ${CHOSEN} printenv a.b x.y'`;
    expect(await offTerminal(script, '')).toBe('dotted\n1\n');
  });

  test('an environment that the kernel would refuse is named as such', async () => {
    await store(laptop, Object.fromEntries([1, 2, 3].map((n) => [`BIG${n}`, 'x'.repeat(100_000)])), 'big');
    const run = 'clawdia run --collection big -- true; echo $?';
    expect(await offTerminal(run, '')).toBe('0\n');
    expect(await offTerminal(`ulimit -s 1024; ${run}`, '')).toMatch(/^1\n.*more than this system starts/);
  });
});
