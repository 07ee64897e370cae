// Short in CI. CLAWDIA_TEST_KILLS=500 is the long run.

import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { join } from '../../main/agent/join';
import { Operator } from '../../main/client/control/operator';
import { verifyVault } from '../../main/client/owner/verify';
import { EMBEDDED } from '../../main/client/profile/connections';
import { readDestination } from '../../main/protocol/pairing/links';
import { newRecoveryKey } from '../../main/vault/owner/recovery-key';
import { freePort, until } from '../support/basics';
import { newAgeKey, newProfile, read, secrets } from '../support/gateway';
import { machine } from '../support/processes';
import { provider } from '../support/provider';
import { connect, http, newKeys } from '../support/wire';
import { offlineReader, streamingUser } from './bystanders';

const KILLS = Number(process.env.CLAWDIA_TEST_KILLS ?? 10);
const GONE = /DISCONNECTED|UNREACHABLE|CLOSED|closed|ECONN|EPIPE|hang up|aborted/;

/** A write between a cut-off and its re-key is refused. */
const afterAnyRekey = (write) =>
  write().catch((error) =>
    error.code === 'VAULT_REKEY_DUE' ? sleep(10).then(() => afterAnyRekey(write)) : Promise.reject(error),
  );

/**
 * A writer that loses a race for the vault's log tries again only so often, and one that never pauses would win them
 * all. So these writes still race, but whoever finishes lets those under way finish before it starts another.
 */
function racingFairly() {
  const underWay = new Set();
  return async (write) => {
    const writing = afterAnyRekey(write);
    underWay.add(writing);
    try {
      return await writing;
    } finally {
      underWay.delete(writing);
      await Promise.allSettled(underWay);
    }
  };
}

async function killable(env) {
  const host = machine({ env: { CLAWDIA_KEYSTORE: 'file', ...env } });
  const port = await freePort();
  const profile = newProfile(host.env);
  const self = {
    async start(args = '') {
      self.gateway = await host.gateway(`--port ${port}${args}`);
      self.url = self.gateway.url;
      self.owner = await Operator.connect(profile, EMBEDDED);
      if (!args) self.vault = await self.owner.vault();
    },
    async addRecipient() {
      const { token } = await self.owner.call('invites.create', {});
      return (
        await http(`${self.url}/api/auth/pair-complete`, {
          json: { token, devicePubkey: (await newAgeKey()).ageRecipient },
        })
      ).body.deviceId;
    },
    rekeyed: () =>
      until(async () => (await self.owner.call('gateway.status', {})).faults.length === 0, 'the re-key'),
  };
  await self.start();
  await self.vault.setUp(await newRecoveryKey());
  return self;
}

test(`${KILLS} kills at random moments lose no acknowledged write, spoil no offline copy, and pass no cut stream off as whole`, {
  timeout: 60_000 + KILLS * 15_000,
}, async () => {
  const api = await provider();
  const g = await killable({ NODE_EXTRA_CA_CERTS: api.ca });
  const fairly = racingFairly();
  const [reader, user] = [await offlineReader(g, fairly), await streamingUser(g, api)];
  const [members, revoked, nodes, values] = [new Set(), new Set(), new Map(), new Map()];
  const counts = { approvals: 0, revocations: 0, secrets: 0 };
  let serial = 0;
  const writers = [
    async () => {
      const keys = newKeys();
      await g.owner.call('device.pair.approve', {
        requestId: (await connect(g.url, { keys })).error.details.requestId,
      });
      members.add(keys.id);
      counts.approvals++;
      await sleep(20);
    },
    () =>
      fairly(async () => {
        const deviceId = await g.addRecipient();
        counts.approvals++;
        await g.owner.call('device.pair.remove', { deviceId });
        revoked.add(deviceId);
        counts.revocations++;
      }),
    async () => {
      const nodeId = `n${serial++ % 200}`;
      const { request } = await g.owner.call('node.pair.request', { nodeId });
      nodes.delete(nodeId);
      nodes.set(
        nodeId,
        (await g.owner.call('node.pair.approve', { requestId: request.requestId })).node.token,
      );
      counts.approvals++;
      await sleep(10);
    },
    () =>
      fairly(async () => {
        const [name, value] = [`S${serial % 3}`, `value ${serial++}`];
        // A write that was cut off may have landed or not. One that was acknowledged must have.
        values.set(name, [...(values.get(name) ?? ['NOT_FOUND']), value]);
        await g.vault.set('default', secrets({ [name]: value }));
        values.set(name, [value]);
        counts.secrets++;
      }),
    reader.work,
    user.work,
  ];

  for (const delay of fc.sample(fc.noBias(fc.integer({ min: 20, max: 700 })), KILLS)) {
    const before = { ...counts };
    let killed = false;
    const loops = Promise.all(
      writers.map(async (write) => {
        while (!killed) {
          await write().catch((error) => {
            if (error.name === 'AssertionError') throw error;
            // A half-answered knock has no request id.
            if (!(killed && (GONE.test(`${error.code} ${error.message}`) || error instanceof TypeError)))
              throw error;
          });
        }
      }),
    );
    // However slow the machine, each kill has something of each kind to lose.
    const due = until(
      () => Object.keys(counts).every((kind) => counts[kind] > before[kind]),
      () => `a write of each kind: ${JSON.stringify(counts)}`,
    ).then(() => sleep(delay));
    // A writer that fails ends the test with its own error.
    await Promise.race([due, loops]).finally(() => {
      killed = true;
    });
    await g.gateway.stop('SIGKILL');
    await loops;
    await reader.checkWhileDead();
    await g.start();
    await g.rekeyed();
    expect(await user.work()).toBe('whole');

    const { pending, paired } = await g.owner.call('device.pair.list', {});
    const present = new Set(paired.map(({ deviceId }) => deviceId));
    expect([...members].filter((id) => !present.has(id))).toEqual([]);
    expect([...revoked].filter((id) => present.has(id))).toEqual([]);
    for (const [nodeId, token] of nodes)
      expect((await g.owner.call('node.pair.verify', { nodeId, token })).ok).toBe(true);
    for (const [name, possible] of values)
      expect(possible).toContain(await read(g.vault, name).catch(({ code }) => code));
    const { recipients } = await g.owner.call('vault.recipients', {});
    expect(recipients.filter((row) => revoked.has(row.device_id) && !row.revoked_at)).toEqual([]);
    await verifyVault(g.vault);
    // Whatever the kill left half done is cleared away, so that a long run does not slow down.
    for (const { requestId } of pending) await g.owner.call('device.pair.reject', { requestId });
    for (const { device_id: deviceId } of recipients.filter(
      (row) => row.kind === 'device' && !row.owner && !row.revoked_at && row.device_id !== reader.deviceId,
    ))
      await g.owner.call('device.pair.remove', { deviceId });
  }
  expect(user.counts.cut).toBeGreaterThan(0);
  console.log(`Across ${KILLS} kills:`, { acknowledged: counts, reads: reader.counts, streams: user.counts });
});

test('a kill at random points of a re-key leaves the old epoch or the new one, whole', {
  timeout: 60_000 + KILLS * 5000,
}, async () => {
  const g = await killable();
  await g.vault.set(
    'default',
    secrets(Object.fromEntries(Array.from({ length: 100 }, (_, index) => [`S${index}`, `value ${index}`]))),
  );
  const reader = newProfile();
  await join(reader, readDestination((await g.owner.call('invites.create', {})).link), { role: 'node' });
  const epochOf = async (vault) => (await vault.reader.sync()).collections.get('default').epoch;
  const seen = new Set();

  // The kill comes so many progress reports in, and then a little later: the last ones reach the commit.
  const moments = fc.sample(
    fc.noBias(fc.tuple(fc.integer({ min: 1, max: 4 }), fc.integer({ min: 0, max: 40 }))),
    Math.ceil(KILLS / 5),
  );
  for (const [reports, delay] of [[1, 0], [4, 1000], ...moments]) {
    const [deviceId, before] = [await g.addRecipient(), await epochOf(g.vault)];
    let heard = 0;
    const due = new Promise((resolve) =>
      g.owner.control.events.on(
        ({ event }) => event === 'vault.progress' && ++heard === reports && resolve(),
      ),
    );
    const revoking = g.owner.call('device.pair.remove', { deviceId }).catch(() => {});
    await due;
    await Promise.race([sleep(delay), revoking]);
    await g.gateway.stop('SIGKILL');

    // A blind start cannot finish the re-key, so it shows exactly what the kill left.
    await g.start(' --blind');
    const member = await Operator.connect(reader, reader.connections.current(), { role: 'node' });
    const vault = await member.vault();
    const step = (await epochOf(vault)) - before;
    const { cutOff } = await g.owner.call('vault.recipients', {});
    expect((await verifyVault(vault)).versions).toBe(100);
    expect(await read(vault, 'S99')).toBe('value 99');
    expect(cutOff.length).toEqual(1 - step);
    seen.add(step);
    await g.gateway.stop();
    await g.start();
    await g.rekeyed();
  }
  expect(seen).toEqual(new Set([0, 1]));
});
