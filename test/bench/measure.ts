import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { freePort } from '../support/basics';
import { machine } from '../support/processes';
import { connect, newKeys } from '../support/wire';

export const TOKEN = 'the-shared-token-of-openclaw';

export function median(values) {
  return [...values].sort((a, b) => a - b)[Math.floor(values.length / 2)];
}

export async function timed(work) {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

export async function medianOf(runs, measure) {
  const values = [];
  for (let run = 0; run < runs; run++) values.push(await measure(run));
  return median(values);
}

/** Runs `count` pieces of work, a few at a time. */
export async function many(count, atOnce, work) {
  const results = [];
  let next = 0;
  await Promise.all(
    Array.from({ length: atOnce }, async () => {
      for (let index = next++; index < count; index = next++) results[index] = await work(index);
    }),
  );
  return results;
}

/** Empty for a process that has ended meanwhile. */
function proc(path) {
  try {
    return readFileSync(`/proc/${path}`, 'utf8');
  } catch {
    return '';
  }
}

function family(pid) {
  const tasks = existsSync(`/proc/${pid}`) ? readdirSync(`/proc/${pid}/task`) : [];
  const children = tasks.flatMap((task) => proc(`${pid}/task/${task}/children`).split(' ').filter(Boolean));
  return [pid, ...children.flatMap(family)];
}

const sum = (values) => values.reduce((total, value) => total + Number(value ?? 0), 0);

/** Of a process and all that it has started. `Pss` counts shared pages once. */
export function memoryMiB(pid, field = 'Rss') {
  const pattern = new RegExp(`^${field}:\\s+(\\d+)`, 'm');
  return sum(family(pid).map((member) => pattern.exec(proc(`${member}/smaps_rollup`))?.[1])) / 1024;
}

/** The share of one core that a process and its children, ended ones too, use over some seconds. */
export async function coreShare(pid, seconds) {
  const ticks = () =>
    sum(family(pid).flatMap((member) => proc(`${member}/stat`).split(') ')[1]?.split(' ').slice(11, 15)));
  const before = ticks();
  await sleep(seconds * 1000);
  return (ticks() - before) / 100 / seconds;
}

export function report(work, figures, target = '', met = undefined) {
  const text = Object.entries(figures)
    .map(([name, value]) => `${name} ${Number(value.toPrecision(3))}`)
    .join(', ');
  console.log(`| ${work} | ${text} | ${target} | ${met === undefined ? '' : met ? 'met' : 'MISSED'} |`);
}

export async function firstHello(url) {
  const options = {
    role: 'operator',
    scopes: ['operator.admin'],
    auth: { token: TOKEN },
    client: { id: 'gateway-client', mode: 'backend' },
  };
  for (const end = Date.now() + 120_000; Date.now() < end; await sleep(5)) {
    const wire = await connect(url, options).catch(() => ({}));
    if (wire.hello) return wire;
  }
  throw new Error(`${url} never answered.`);
}

/** Our gateway as its own process, with the same handles as `openclawGateway`. */
export async function ourGateway() {
  const port = await freePort();
  const host = machine({ env: { CLAWDIA_GATEWAY_TOKEN: TOKEN } });
  const self = {
    host,
    url: `http://127.0.0.1:${port}`,
    async start() {
      self.process = host.start(`gateway --port ${port}`);
      self.admin = await firstHello(self.url);
    },
    call: (method, params) => self.admin.call(method, params),
  };
  await self.start();
  return self;
}

/** Knock, approve, connect. Returns what dials again with the token. */
export async function pair(gateway, more = {}) {
  const ask = {
    keys: newKeys(),
    auth: { token: TOKEN },
    role: 'operator',
    scopes: ['operator.read'],
    ...more,
  };
  const { error } = await connect(gateway.url, ask);
  await gateway.call('device.pair.approve', { requestId: error.details.requestId });
  const wire = await connect(gateway.url, ask);
  if (!wire.token) throw new Error(`No token: ${wire.code}`);
  void wire.close();
  return { ...ask, auth: { token: wire.token } };
}
