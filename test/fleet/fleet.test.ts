import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { freeMemoryMb, hasGpu, isAlwaysOn, ramTag } from '../../main/agent/hardware';
import { bundleTags } from '../../main/fleet/bundles';
import { schedule } from '../../main/fleet/scheduler';
import { scratch } from '../support/basics';
import { HEARTBEAT } from '../support/wire';

const device = (deviceId, heartbeat = {}, running = 0) => ({
  deviceId,
  displayName: deviceId,
  running,
  heartbeat: heartbeat && { ...HEARTBEAT, ...heartbeat },
});
const order = (candidates, requires = []) =>
  schedule(candidates, { harness: 'shell', requires }).eligible.map(({ deviceId }) => deviceId);

test('free memory and load rank devices, then always-on, then the id', () => {
  const devices = [
    device('d'),
    device('c'),
    device('e', { capabilities: ['always-on'] }),
    device('a', { loadAvg: [3, 0, 0] }),
    device('z', { ramFreeMb: 2000 }),
  ];
  fc.assert(
    fc.property(
      fc.shuffledSubarray(devices, { minLength: 5 }),
      (shuffled) => void expect(order(shuffled)).toEqual(['z', 'e', 'c', 'd', 'a']),
    ),
  );
});

test('when nothing fits, each device has its reason, and a tag matches only itself', () => {
  const tagged = { capabilities: ['ram:16g'] };
  const candidates = [
    device('off', null),
    device('bare', { installedHarnesses: [] }),
    device('shy', { allowedHarnesses: [] }),
    device('big', { capabilities: ['ram:32g'] }),
    device('busy', tagged, 16),
  ];
  expect(schedule(candidates, { harness: 'shell', requires: ['ram:16g'] })).toMatchObject({
    eligible: [],
    unfit: [/not connected/, /not installed/, /not allowed/, /lacks ram:16g/, /16 sessions/].map(
      (reason) => ({ reason: expect.stringMatching(reason) }),
    ),
  });
});

/** A machine made of files, and of what its programs print. */
function described(platform, files, outputs = {}) {
  const root = scratch();
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), content);
  }
  return {
    platform,
    root,
    run: async (program, args) => ({
      code: 0,
      stdout: outputs[[program, ...args].join(' ')] ?? outputs[program] ?? '',
    }),
  };
}

test('on Linux a GPU, a battery and idle sleep are read from the system', async () => {
  const vendor = (id) => described('linux', { 'sys/class/drm/renderD128/device/vendor': `${id}\n` });
  expect(await hasGpu(vendor('0x10de'))).toBe(true);
  expect(await hasGpu(vendor('0x1af4'))).toBe(false);
  expect(await hasGpu(described('linux', {}))).toBe(false);
  const canSleep = { 'sys/power/state': 'freeze mem' };
  const battery = (status) => ({
    'sys/class/power_supply/BAT0/type': 'Battery',
    'sys/class/power_supply/BAT0/status': status,
  });
  const machines = [
    [canSleep],
    [battery('Full')],
    [battery('Discharging')],
    [canSleep, { gsettings: "'suspend'" }],
    [{ ...canSleep, 'etc/systemd/logind.conf': 'IdleAction=suspend' }],
    [canSleep, { gsettings: "'suspend'", systemctl: 'masked' }],
  ];
  expect(await Promise.all(machines.map((parts) => isAlwaysOn(described('linux', ...parts))))).toEqual([
    true,
    true,
    false,
    false,
    false,
    true,
  ]);
  expect(
    await freeMemoryMb(described('linux', { 'proc/meminfo': 'MemFree: 1 kB\nMemAvailable:    2097152 kB' })),
  ).toBe(2048);
  expect(ramTag(15.9 * 2 ** 30)).toBe('ram:15g');
});

test('on macOS, which is mocked here, the same comes from pmset, vm_stat and system_profiler', async () => {
  const mac = (source, sleep) =>
    described(
      'darwin',
      {},
      {
        'pmset -g ps': `Now drawing from '${source}'`,
        'pmset -g': ` displaysleep         0\n sleep                ${sleep}\n`,
        vm_stat:
          'Mach Virtual Memory Statistics: (page size of 16384 bytes)\nPages free:     6400.\nPages active:   999.\nPages inactive:  6400.',
        '/usr/sbin/system_profiler': 'Chipset Model: Apple M2\n Metal Support: Metal 3',
      },
    );
  expect(await isAlwaysOn(mac('AC Power', 0))).toBe(true);
  expect(await isAlwaysOn(mac('AC Power', 10))).toBe(false);
  expect(await isAlwaysOn(mac('Battery Power', 0))).toBe(false);
  expect(await hasGpu(mac())).toBe(true);
  expect(await freeMemoryMb(mac())).toBe(200);
});

test('a readable secret earns the tag of its bundle or its collection', () => {
  const readable = [
    ['default', 'GH_TOKEN'],
    ['default', 'MINE'],
    ['staging', 'X'],
    ['gpu', 'Y'],
  ].map(([collection, name]) => ({ collection, name }));
  expect(bundleTags(readable, { own: ['MINE'], other: ['NOT'] })).toEqual([
    'has-github',
    'has-own',
    'has-staging',
  ]);
});
