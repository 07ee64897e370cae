import { expect, onTestFinished, test } from 'vitest';
import { Agent } from '../../main/agent/agent';
import { HOUR, TIMES } from '../../main/protocol/limits';
import { TestClock } from '../support/clock';
import { forwarder, newProfile, testGateway } from '../support/gateway';

async function connectedAgent(options) {
  const g = await testGateway(options);
  const [path, clock] = [await forwarder(g.url), new TestClock()];
  const { profile, connection, deviceId } = await g.member({ url: path.url });
  const agent = new Agent(newProfile(profile.env, clock), connection, { report() {} });
  const states = [];
  agent.supervisor.changed.on(({ state }) => states.push(state));
  agent.supervisor.start();
  onTestFinished(() => agent.stop());
  await expect.poll(() => states.at(-1)).toBe('connected');
  return { g, path, clock, agent, states, deviceId, token: () => profile.secret(connection, 'node') };
}

test('a stalled link is noticed within two heartbeats, and a cut one at once, and both come back', async () => {
  const { g, path, clock, states, deviceId } = await connectedAgent();
  path.stalled = true;
  await clock.advance(2 * TIMES.heartbeat);
  expect(states.at(-1)).toBe('reconnecting');
  path.stalled = false;
  await clock.advance(1200);
  await expect.poll(() => states.at(-1)).toBe('connected');
  path.cut();
  await expect.poll(() => states.at(-1)).toBe('reconnecting');
  await clock.advance(1200);
  await expect.poll(async () => (await g.call('devices.find', { id: deviceId })).vitals).toBeDefined();
});

test('waking from sleep reconnects at once, with no wait for a heartbeat', async () => {
  const { path, clock, states } = await connectedAgent();
  const before = path.connections;
  clock.jump(HOUR);
  await clock.advance(2000);
  await expect.poll(() => states.slice(-3)).toEqual(['connected', 'connecting', 'connected']);
  expect(path.connections).toBe(before + 2);
});

test('an authentication failure in mid-session stops the retries, and says what to do', async () => {
  const { g, path, clock, agent, states, deviceId } = await connectedAgent();
  await g.call('device.pair.remove', { deviceId });
  await expect.poll(() => states.at(-1)).toBe('reconnecting');
  await clock.advance(1200);
  await expect
    .poll(() => agent.supervisor.status)
    .toMatchObject({
      state: 'failed',
      fault: { code: 'DEVICE_REVOKED', hint: expect.stringContaining('clawdia join') },
    });
  const dials = path.connections;
  clock.jump(HOUR);
  await clock.advance(120_000);
  expect(path.connections).toEqual(dials);
  expect(await g.pending()).toEqual([]);
});

test('an agent keeps one socket, and saves the token that is renewed on it', async () => {
  const { g, clock, deviceId, token } = await connectedAgent({ clock: new TestClock() });
  const first = await token();
  await expect.poll(() => g.hub.peers.of(deviceId)).toHaveLength(1);
  g.clock.jump(20 * 24 * HOUR);
  await clock.advance(TIMES.heartbeat);
  await expect.poll(token).not.toBe(first);
});
