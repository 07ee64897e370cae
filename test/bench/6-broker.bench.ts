import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { freePort, ROOT, scratch } from '../support/basics';
import { store } from '../support/households';
import { machine, Running, sh } from '../support/processes';
import { certificates, KEY } from '../support/provider';
import { otherHost } from '../support/servers';
import { median, memoryMiB, report } from './measure';

const HOST = 'api.mock.example';
const CLIENT = [process.execPath, join(ROOT, 'test/bench/broker-client.mjs')];
const PATH = `${dirname(process.execPath)}:/usr/bin:/bin`;
const [ROUNDS, REQUESTS] = [3, 1500];

/** One TLS mock on a host of its own, under a name that every process in the benchmark's namespaces finds. */
async function mock() {
  const [tls, host] = [certificates([HOST]), await otherHost('10.77.9')];
  writeFileSync(join(tls.folder, 'hosts'), `127.0.0.1 localhost\n${host.far} ${HOST}\n`);
  sh(`mount --bind ${tls.folder}/hosts /etc/hosts`);
  onTestFinished(() => void sh('umount -l /etc/hosts'));
  const provider = join(ROOT, 'test/bench/broker-provider.mjs');
  await new Running([...host.prefix, process.execPath, provider, tls.folder, KEY]).says(/listening/);
  return tls.ca;
}

async function ours(ca) {
  const [laptop, pi] = [machine({ env: { NODE_EXTRA_CA_CERTS: ca } }), machine({ env: { PATH } })];
  const gateway = await laptop.gateway('--port 0 --lan --lan-port 0');
  await laptop.ok('vault init');
  await store(laptop, { API_KEY: KEY });
  await laptop.ok(`vault bind API_KEY --to ${HOST}`);
  await pi.ok(['join', (await laptop.json('invite --use default')).link]);
  const start = (...args) => pi.shell(`exec clawdia run -- ${[...CLIENT, ...args].join(' ')}`);
  // Clawdia stays beside the command, so it is found by the state directory in its environment.
  const beside = (command) =>
    readdirSync('/proc').find((pid) => {
      try {
        return (
          /^\d+$/.test(pid) &&
          readFileSync(`/proc/${pid}/environ`, 'latin1').includes(`CLAWDIA_LAUNCHER_PID=${command.pid}\0`)
        );
      } catch {
        return false;
      }
    });
  return { start, memory: (command) => [memoryMiB(gateway.pid), memoryMiB(beside(command))] };
}

async function peers(ca) {
  const cwd = scratch();
  const bin = join(process.env.CLAWDIA_TEST_BROKERS, '.bin');
  const start = (words, env) =>
    new Running(words, {
      cwd,
      env: { PATH, HOME: cwd, NODE_EXTRA_CA_CERTS: ca, API_KEY: KEY, DO_NOT_TRACK: '1', ...env },
    });
  writeFileSync(join(cwd, '.env.schema'), `# @sensitive @proxy(domain="${HOST}")\nAPI_KEY=${KEY}\n`);
  const sandbox = {
    network: { allowedDomains: [HOST], deniedDomains: [], tlsTerminate: {} },
    filesystem: { denyRead: [], allowWrite: [], denyWrite: [] },
    credentials: { envVars: [{ name: 'API_KEY', mode: 'mask', injectHosts: [HOST] }] },
  };
  writeFileSync(join(cwd, 'srt.json'), JSON.stringify(sandbox));
  writeFileSync(
    join(cwd, 'addon.py'),
    `def requestheaders(flow):\n    if flow.request.host == "${HOST}":\n        flow.request.headers["authorization"] = "Bearer ${KEY}"\n\ndef responseheaders(flow):\n    flow.response.stream = True\n`,
  );
  const port = await freePort();
  const mitm = start(
    [
      'mitmdump',
      '-s',
      'addon.py',
      '--listen-host',
      '127.0.0.1',
      '-p',
      String(port),
      '--flow-detail',
      '0',
      '--set',
      `ssl_verify_upstream_trusted_ca=${ca}`,
    ],
    { PYTHONUNBUFFERED: '1' },
  );
  await mitm.says(/listening/i);
  const viaMitm = {
    HTTPS_PROXY: `http://127.0.0.1:${port}`,
    NODE_EXTRA_CA_CERTS: join(cwd, '.mitmproxy/mitmproxy-ca-cert.pem'),
    API_KEY: 'placeholder',
  };
  return {
    direct: (...args) => start([...CLIENT, ...args]),
    varlock: (...args) =>
      start([join(bin, 'varlock'), 'proxy', 'run', '--', ...CLIENT, ...args], {
        API_KEY: undefined,
        VARLOCK_TELEMETRY_DISABLED: '1',
      }),
    'sandbox-runtime': (...args) => start([join(bin, 'srt'), '--settings', 'srt.json', ...CLIENT, ...args]),
    mitmproxy: (...args) => start([...CLIENT, ...args], viaMitm),
  };
}

async function figuresOf(running) {
  const { code, stdout, stderr } = await running.exited;
  expect(code, stdout + stderr).toBe(0);
  return JSON.parse(/^\{.*\}$/m.exec(stdout)[0]);
}

test('a brokered request beside the peers', async () => {
  const ca = await mock();
  const subjects = { ours: (await ours(ca)).start, ...(await peers(ca)) };
  const rounds = Object.fromEntries(Object.keys(subjects).map((name) => [name, []]));
  for (let round = 0; round < ROUNDS; round++)
    for (const [name, start] of Object.entries(subjects))
      rounds[name].push(
        await figuresOf(start('latency', String(name === 'varlock' ? REQUESTS / 5 : REQUESTS))),
      );
  for (const [work, key] of [
    ['A request on a kept connection (ms)', 'request'],
    ['To the first streamed byte (ms)', 'firstByte'],
  ]) {
    const figures = Object.fromEntries(
      Object.entries(rounds).map(([name, all]) => [name, median(all.map((one) => one[key]))]),
    );
    const { ours: own, direct: _direct, ...others } = figures;
    report(work, figures, 'below each peer', own < Math.min(...Object.values(others)));
  }
});

test('the broker’s memory', async () => {
  const { start, memory } = await ours(await mock());
  const streams = start('streams', '1000');
  await streams.says(/warm/);
  const before = memory(streams);
  streams.child.stdin.write('\n');
  await streams.says(/open/, 120_000);
  const [gateway, device] = memory(streams).map((now, side) => now - before[side]);
  streams.child.stdin.write('\n');
  await streams.exited;
  report(
    '1,000 open streams, more than with none (MiB)',
    { gateway, device },
    'under 100',
    gateway + device < 100,
  );

  const peaks = {};
  for (const mebibytes of [128, 1024]) {
    const echo = start('echo', String(mebibytes));
    let peak = 0;
    const look = setInterval(() => {
      peak = Math.max(
        peak,
        memory(echo).reduce((sum, side) => sum + side),
      );
    }, 200);
    expect(await figuresOf(echo).finally(() => clearInterval(look))).toEqual({ mebibytes });
    peaks[mebibytes] = peak;
  }
  report(
    'Peak of both sides, with 1 GiB and with 128 MiB each way (MiB)',
    { large: peaks[1024], small: peaks[128], ratio: peaks[1024] / peaks[128] },
    'flat',
  );
});
