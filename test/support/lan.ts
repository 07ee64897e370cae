// A home network of real network namespaces, whose machines share one simulated wall clock.
import { readlinkSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT, scratch, until } from './basics';
import { CLI, machine, NODE, Running, sh } from './processes';

async function namespace() {
  const { pid } = new Running(['unshare', '--net', 'sleep', '3600']);
  await until(
    () => readlinkSync(`/proc/${pid}/ns/net`) !== readlinkSync('/proc/self/ns/net'),
    'the namespace',
  );
  const prefix = ['nsenter', '-t', String(pid), '-n'];
  return {
    pid,
    prefix,
    ip: (...lines) => sh(`${prefix.join(' ')} ip -batch -`, { input: `${lines.join('\n')}\n` }),
  };
}

/** A wall clock for real processes, which `machine` takes as its `cli` and `env`. */
export function shiftedClock(cli = CLI) {
  const file = join(scratch(), 'shift');
  let shift = 0;
  const pass = (ms) => {
    shift += ms;
    writeFileSync(`${file}.new`, String(shift));
    renameSync(`${file}.new`, file);
  };
  pass(0);
  return {
    pass,
    cli: [NODE, '--require', join(ROOT, 'test/support/shifted-clock.cjs'), cli],
    env: { SHIFTED_CLOCK: file },
  };
}

export async function homeNetwork() {
  const [hub, clock] = [await namespace(), shiftedClock()];
  hub.ip('link add switch type bridge mcast_snooping 0', 'link set switch up');
  const hosts = [];
  return {
    pass: clock.pass,

    /** A machine at 192.168.7.N. */
    async host(number, options = {}) {
      const { pid, prefix, ip } = await namespace();
      const cable = `port${pid}`;
      hub.ip(`link add ${cable} type veth peer name eth0 netns ${pid}`, `link set ${cable} master switch up`);
      const self = Object.assign(
        machine({ prefix, cli: clock.cli, ...options, env: { ...clock.env, ...options.env } }),
        {
          prefix,
          lease(next) {
            self.address = `192.168.7.${next}`;
            ip(
              'addr flush dev eth0',
              `addr add ${self.address}/24 dev eth0`,
              'link set eth0 up',
              'link set lo up',
            );
            // A DHCP client announces its lease, and the others then forget whose address that was.
            for (const other of hosts) other('neigh flush all');
          },
          /** Nothing is said to the other side, as when a lid closes. */
          unplug: () => hub.ip(`link set ${cable} nomaster`),
          plugIn: () => hub.ip(`link set ${cable} master switch`),
        },
      );
      hosts.push(ip);
      self.lease(number);
      return self;
    },
  };
}

/** A laptop with a gateway on the network and a secret, and a Pi that has joined it. */
export async function laptopAndPi(lan, piOptions) {
  const [laptop, pi] = [await lan.host(20), await lan.host(30, piOptions)];
  const gateway = await laptop.gateway('--lan');
  const { url } = await gateway.event('network');
  const { recoveryKey } = await laptop.json('vault init');
  await laptop.ok('vault set A', 'one');
  const deviceId = await pi.join(url, laptop, { as: '--name pi' });
  return { laptop, pi, gateway, url, deviceId, recoveryKey };
}

export function asleep(host, ...processes) {
  host.unplug();
  for (const { pid } of processes) process.kill(pid, 'SIGSTOP');
  return () => {
    for (const { pid } of processes) process.kill(pid, 'SIGCONT');
    host.plugIn();
  };
}

/** Waits for an agent's next connection after this moment. */
export function nextConnection(agent) {
  const count = () => agent.stdout.split('{"event":"connected"').length;
  const before = count();
  return () =>
    until(
      () => count() > before,
      () => `a new connection in:\n${agent.stdout}${agent.stderr}`,
    );
}
