// A real agent, and a gateway that sends it starts of its own making.

import { randomBytes, randomUUID } from 'node:crypto';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Agent } from '../../main/agent/agent';
import { startSession } from '../../main/client/owner/start-session';
import { signerFromSeed } from '../../main/platform/keys/signing';
import { startProof } from '../../main/protocol/wire/proofs';
import { newRecoveryKey } from '../../main/vault/owner/recovery-key';
import { scratch, until } from '../support/basics';
import { operatorOf, testGateway } from '../support/gateway';

async function runAgent(g, { profile, connection, deviceId }, options) {
  const agent = new Agent(profile, connection, { allow: ['shell'], report() {}, ...options });
  agent.supervisor.start();
  onTestFinished(() => agent.stop());
  await until(() => g.hub.presence.latest(deviceId), 'the agent');
  return agent;
}

async function scene(options, { vault = true } = {}) {
  const g = await testGateway();
  if (vault) await g.setUpVault();
  const member = await g.member({ collections: [] });
  const { deviceId } = member;
  const agent = await runAgent(g, member, options);
  const [owner, marks] = [await g.profile.identities.load('local'), join(scratch(), 'marks')];
  const exits = vi.spyOn(g.hub.sessions, 'exit');
  const order = (changes = {}, signer = owner) => {
    const start = {
      sessionId: randomUUID(),
      harness: 'shell',
      prompt: `echo ran >> ${marks}`,
      timeoutMs: 10_000,
      ...changes,
    };
    const { linkNonce } = g.hub.presence.latest(deviceId).heartbeat;
    return {
      ...start,
      signed: {
        key: signer.publicKey,
        signature: signer.sign(startProof({ deviceId, linkNonce, ...start })),
      },
    };
  };
  const send = async ({ sessionId, ...start }) => {
    exits.mockClear();
    g.hub.presence.latest(deviceId).link.send(sessionId, 'session.start', start);
    return (await until(() => exits.mock.calls[0], 'the exit'))[2].reason;
  };
  return {
    g,
    agent,
    deviceId,
    order,
    send,
    runs: () => (existsSync(marks) ? readFileSync(marks, 'utf8').length / 4 : 0),
  };
}

test('only a start that an owner signed, for this device, unchanged and allowed, is run', async () => {
  const { g, order, send, runs } = await scene();
  const refused = {
    'no signature': { ...order(), signed: undefined },
    'a stranger’s signature': order({}, signerFromSeed(randomBytes(32))),
    'the recovery key’s signature': order({}, g.recovery),
    'another device’s id': order({ deviceId: 'another device' }),
    'a changed prompt': { ...order(), prompt: 'echo changed' },
    'a changed session id': { ...order(), sessionId: randomUUID() },
    'keepRunning added': { ...order(), keepRunning: true },
    'a harness that is not allowed': order({ harness: 'codex' }),
    'a path for a harness': order({ harness: '../shell' }),
  };
  for (const [fault, start] of Object.entries(refused))
    expect(await send(start), `a start with ${fault}`).toBe('refused');
  expect(runs()).toBe(0);
  expect(await send(order())).toBe('exited');
  expect(runs()).toBe(1);
});

test('with no vault, only a start signed by the key that was pinned at pairing is run', async () => {
  const { order, send, runs } = await scene({}, { vault: false });
  expect(await send(order({}, signerFromSeed(randomBytes(32))))).toBe('refused');
  expect(runs()).toBe(0);
  expect(await send(order())).toBe('exited');
});

test('a replayed start is refused, on the same link and on the next', async () => {
  const { g, agent, deviceId, order, send, runs } = await scene();
  const start = order();
  expect(await send(start)).toBe('exited');
  expect(await send(start)).toBe('refused');
  const { link } = g.hub.presence.latest(deviceId);
  agent.supervisor.wake();
  await until(
    () => g.hub.presence.latest(deviceId) && g.hub.presence.latest(deviceId).link !== link,
    'a new link',
  );
  expect(await send(start)).toBe('refused');
  expect(runs()).toBe(1);
});

test('a device that opts to trust the gateway runs an unsigned start, of an allowed harness only', async () => {
  const { order, send } = await scene({ trustGateway: true });
  expect(await send({ ...order(), signed: undefined })).toBe('exited');
  expect(await send({ ...order({ harness: 'codex' }), signed: undefined })).toBe('refused');
});

test('through a blind gateway, the remote owner’s start runs and the gateway’s own does not', async () => {
  const g = await testGateway({ blind: true });
  const owner = await operatorOf((await g.member({ role: 'operator' })).profile);
  await (await owner.vault()).setUp(await newRecoveryKey());
  await runAgent(g, await g.member({ approver: owner }));
  const work = { harness: 'shell', prompt: 'true', detach: true };
  const ending = async ({ sessionId }) =>
    until(async () => (await g.call('sessions.get', { sessionId })).state.replace('running', ''), 'the end');
  expect(await ending(await startSession(owner, work))).toBe('exited');
  expect(await ending(await g.call('sessions.start', work))).toBe('refused');
});
