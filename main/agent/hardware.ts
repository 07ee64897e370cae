import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { statfs } from 'node:fs/promises';
import os from 'node:os';
import { join } from 'node:path';
import { type Outcome, runProgram } from '../platform/process/programs';

/** The machine to inspect: this one, or in tests one made of files and recorded output. */
export interface Machine {
  platform: string;
  root: string;
  run(program: string, args: string[]): Promise<Outcome>;
}

export const thisMachine: Machine = { platform: process.platform, root: '/', run: runProgram };

const MiB = 1024 * 1024;

function read({ root }: Machine, path: string): string {
  try {
    return readFileSync(join(root, path), 'utf8').trim();
  } catch {
    return '';
  }
}

function list({ root }: Machine, path: string): string[] {
  return existsSync(join(root, path)) ? readdirSync(join(root, path)).map((name) => join(path, name)) : [];
}

/**
 * The PCI vendor ids of NVIDIA, AMD and Intel. Matching on them leaves out a server's management chip and
 * virtual displays, which cannot compute.
 */
const GPU_VENDORS = ['0x10de', '0x1002', '0x8086'];

export async function hasGpu(machine: Machine): Promise<boolean> {
  if (machine.platform === 'darwin')
    return /Metal/.test((await machine.run('/usr/sbin/system_profiler', ['SPDisplaysDataType'])).stdout);
  if (['dev/nvidia0', 'dev/kfd'].some((device) => existsSync(join(machine.root, device)))) return true;
  return list(machine, 'sys/class/drm').some(
    (card) => /renderD\d+$/.test(card) && GPU_VENDORS.includes(read(machine, `${card}/device/vendor`)),
  );
}

/** On mains power, and not set to sleep when idle. */
export async function isAlwaysOn(machine: Machine): Promise<boolean> {
  if (machine.platform === 'darwin') {
    const [power, settings] = await Promise.all([
      machine.run('pmset', ['-g', 'ps']),
      machine.run('pmset', ['-g']),
    ]);
    return power.stdout.includes('AC Power') && /^\s*(sleep\s+0|SleepDisabled\s+1)\b/m.test(settings.stdout);
  }
  const onBattery = list(machine, 'sys/class/power_supply').some(
    (supply) =>
      read(machine, `${supply}/type`) === 'Battery' &&
      read(machine, `${supply}/scope`) !== 'Device' &&
      read(machine, `${supply}/status`) === 'Discharging',
  );
  return !onBattery && !(await sleepsWhenIdle(machine));
}

async function sleepsWhenIdle(machine: Machine): Promise<boolean> {
  if (!/mem|freeze/.test(read(machine, 'sys/power/state'))) return false;
  if ((await machine.run('systemctl', ['is-enabled', 'sleep.target'])).stdout.startsWith('masked'))
    return false;
  const logind = ['etc/systemd/logind.conf', ...list(machine, 'etc/systemd/logind.conf.d').sort()]
    .map((path) => read(machine, path))
    .join('\n');
  const idleAction = [...logind.matchAll(/^IdleAction=(\S+)/gm)].at(-1)?.[1] ?? '';
  if (/suspend|hibernate|sleep|poweroff/.test(idleAction)) return true;
  const gnome = await machine.run('gsettings', [
    'get',
    'org.gnome.settings-daemon.plugins.power',
    'sleep-inactive-ac-type',
  ]);
  return /suspend|hibernate/.test(gnome.stdout);
}

/**
 * The memory that a new program could have. macOS counts its caches as used, so they are added back from
 * `vm_stat`.
 */
export async function freeMemoryMb(machine: Machine): Promise<number> {
  if (machine.platform === 'darwin') {
    const { stdout } = await machine.run('vm_stat', []);
    const pages = [...stdout.matchAll(/^Pages (?:free|inactive|speculative):\s+(\d+)/gm)].reduce(
      (sum, [, count]) => sum + Number(count),
      0,
    );
    if (pages > 0) return Math.floor((pages * Number(/page size of (\d+)/.exec(stdout)?.[1] ?? 4096)) / MiB);
  }
  const available = /^MemAvailable:\s+(\d+) kB/m.exec(read(machine, 'proc/meminfo'))?.[1];
  return Math.floor(available ? Number(available) / 1024 : os.freemem() / MiB);
}

export function ramTag(totalBytes = os.totalmem()): string {
  return `ram:${Math.floor(totalBytes / 1024 / MiB)}g`;
}

export async function freeDiskGb(path: string): Promise<number> {
  const { bavail, bsize } = await statfs(path).catch(() => ({ bavail: 0, bsize: 0 }));
  return Math.floor(((bavail * bsize) / 1024 / MiB) * 10) / 10;
}
