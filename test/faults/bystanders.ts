// Two machines that keep working while the gateway is killed: one reads from an offline copy, and one streams through the broker.
import { request } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished } from 'vitest';
import { join } from '../../main/agent/join';
import { bindingFor } from '../../main/broker/bind';
import { startBrokering } from '../../main/client/broker/start';
import { bind } from '../../main/client/owner/bindings';
import { DAY } from '../../main/protocol/limits';
import { readDestination } from '../../main/protocol/pairing/links';
import { newProfile, secrets } from '../support/gateway';
import { machine } from '../support/processes';
import { KEY } from '../support/provider';

/** Each of its reads refreshes its copy, so a kill can fall in the middle of that. */
export async function offlineReader(g, fairly) {
  const host = machine({ env: { CLAWDIA_KEYSTORE: 'file' } });
  let stored = 0;
  const store = () => g.vault.set('default', secrets({ COUNTER: String(++stored) }));
  const readCounter = async (flags) => {
    const { code, stdout, stderr } = await host.run(`run ${flags}--only COUNTER -- printenv COUNTER`);
    expect(code, stderr).toBe(0);
    return Number(stdout);
  };
  await store();
  await g.vault.setOffline('default', 7 * DAY);
  const { deviceId } = await host.json(['join', (await g.owner.call('invites.create', {})).link]);
  let newest = await readCounter('');
  const counts = { whileRunning: 0, afterKill: 0 };
  return {
    deviceId,
    counts,
    /** The read must succeed whenever the kill comes, from the gateway or else from the copy. */
    async work() {
      await fairly(store);
      newest = await readCounter('');
      counts.whileRunning++;
    },
    async checkWhileDead() {
      const kept = await readCounter('--offline ');
      expect(kept, 'the copy has gone back behind a value that was read').toBeGreaterThanOrEqual(newest);
      expect(kept).toBeLessThanOrEqual(stored);
      counts.afterKill++;
    },
  };
}

const EVENTS = 10;

/** Its provider echoes the key in each event of a slow stream. One run's listener lasts through every kill. */
export async function streamingUser(g, api) {
  api.handle = async (_, response) => {
    for (let event = 0; event < EVENTS; event++) {
      response.write(`data: ${event} ${KEY}\n\n`);
      await sleep(20);
    }
    response.end();
  };
  await g.vault.set('keys', secrets({ API_KEY: KEY }));
  const binding = bindingFor('keys', 'API_KEY', { to: [api.origin], urlVariable: 'API_URL' });
  await bind(g.owner, binding);
  const profile = newProfile();
  const { link } = await g.owner.call('invites.create', { collections: [], use: ['keys'] });
  const { connection } = await join(profile, readDestination(link), { role: 'node' });
  const bindings = new Map([['API_KEY', binding]]);
  const { variables, release } = await startBrokering({
    profile,
    connection,
    bindings,
    env: {},
    report() {},
  });
  onTestFinished(release);

  const headers = { authorization: `Bearer ${variables.API_KEY}` };
  const stream = () =>
    new Promise((resolve) => {
      let text = '';
      request(`${variables.API_URL}/events`, { headers, agent: false }, (response) => {
        response
          .on('error', () => {})
          .on('data', (chunk) => {
            text += chunk;
          });
        response.on('close', () =>
          resolve({ text, status: response.statusCode, complete: response.complete }),
        );
      })
        .on('error', () => resolve({ text }))
        .end();
    });
  const counts = { whole: 0, cut: 0, refused: 0 };
  const work = async () => {
    const { text, status, complete } = await stream();
    const outcome = status === 503 ? 'refused' : complete ? 'whole' : 'cut';
    expect(text).not.toContain(KEY);
    if (outcome === 'whole')
      expect(text.match(/^data: \d \*+$/gm), `a stream that looks whole:\n${text}`).toHaveLength(EVENTS);
    expect(api.seen.splice(0).filter((one) => one.headers.authorization !== `Bearer ${KEY}`)).toEqual([]);
    counts[outcome]++;
    return outcome;
  };
  return { counts, work };
}
