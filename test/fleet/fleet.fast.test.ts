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

test.each([
  ['an NVIDIA card', true, { 'sys/class/drm/renderD128/device/vendor': '0x10de\n' }],
  ['a virtual card', false, { 'sys/class/drm/renderD128/device/vendor': '0x1af4\n' }],
  ['no card', false, {}],
])('on Linux with %s, having a GPU is %s', async (_, gpu, files) => {
  expect({ gpu: await hasGpu(described('linux', files)) }).toEqual({ gpu });
});

const canSleep = { 'sys/power/state': 'freeze mem' };
const battery = (status) => ({
  'sys/class/power_supply/BAT0/type': 'Battery',
  'sys/class/power_supply/BAT0/status': status,
});

test.each([
  ['sleep that nothing asks for', true, canSleep, {}],
  ['a full battery', true, battery('Full'), {}],
  ['a discharging battery', false, battery('Discharging'), {}],
  ['GNOME set to suspend', false, canSleep, { gsettings: "'suspend'" }],
  ['logind set to suspend', false, { ...canSleep, 'etc/systemd/logind.conf': 'IdleAction=suspend' }, {}],
  ['suspend asked for but masked', true, canSleep, { gsettings: "'suspend'", systemctl: 'masked' }],
])('on Linux with %s, being always on is %s', async (_, alwaysOn, files, outputs) => {
  expect({ alwaysOn: await isAlwaysOn(described('linux', files, outputs)) }).toEqual({ alwaysOn });
});

test('on Linux free memory is what the kernel calls available', async () => {
  expect(
    await freeMemoryMb(described('linux', { 'proc/meminfo': 'MemFree: 1 kB\nMemAvailable:    2097152 kB' })),
  ).toBe(2048);
});

test('the tag for memory rounds down to whole gigabytes', () => {
  expect(ramTag(15.9 * 2 ** 30)).toBe('ram:15g');
});

/** macOS is mocked here, by what its tools print. */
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

test.each([
  ['AC Power', 0, true],
  ['AC Power', 10, false],
  ['Battery Power', 0, false],
])('on macOS with %s and sleep set to %i, being always on is %s', async (source, sleep, alwaysOn) => {
  expect({ alwaysOn: await isAlwaysOn(mac(source, sleep)) }).toEqual({ alwaysOn });
});

test('on macOS a GPU is read from system_profiler', async () => {
  expect(await hasGpu(mac()), 'whether it has a GPU').toBe(true);
});

test('on macOS free memory is the free and inactive pages of vm_stat', async () => {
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
