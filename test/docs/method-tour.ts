// Calls every method on a real gateway, and records one call of each with its reply.
import { join } from 'node:path';
import { scratch, until } from '../support/basics';
import { newAgeKey, read, secrets, testGateway } from '../support/gateway';
import { HEARTBEAT } from '../support/wire';

/** These need an SSH server or an authenticator, so their examples have no reply. */
export const NOT_CALLED = {
  'tunnels.open': { host: 'web', socket: '/home/me/.clawdia/clawdia-3fa2c81d.sock' },
  'passkey.enrol': { response: { id: '…', type: 'public-key', response: {} } },
  'passkey.challenge': { method: 'device.pair.remove', params: { deviceId: 'pi' } },
};

/** Keeps each method's first call that succeeds while `on` is set. */
function record({ hub }) {
  const { dispatch } = hub;
  const recording = { on: false, calls: {} };
  hub.dispatch = async (name, params, call) => {
    const isOn = recording.on;
    const result = await dispatch(name, params, call);
    if (isOn) recording.calls[name] ??= JSON.parse(JSON.stringify({ params: params ?? {}, result }));
    return result;
  };
  return recording;
}

async function visitDevices(g) {
  const { requestId, keys } = await g.knock({ name: 'garage' });
  await g.call('requests.list');
  await g.call('requests.find', { id: requestId });
  await g.call('device.pair.list');
  await g.call('device.pair.approve', { requestId, collections: [] });
  await g.call('device.pair.reject', { requestId: (await g.knock({ name: 'unknown' })).requestId });
  const deviceId = keys.id;
  await g.call('devices.page', { search: 'garage' });
  await g.call('devices.find', { id: 'garage' });
  await g.call('devices.added', { id: 'garage' });
  await g.call('device.pair.rename', { deviceId, label: 'shed' });
  await g.call('tunnels.keep', { deviceId });
  await g.call('devices.suspend', { deviceId });
  await g.call('devices.unsuspend', { deviceId });
  await g.call('device.token.rotate', { deviceId, role: 'node' });
  await g.call('device.token.revoke', { deviceId, role: 'node' });
  await g.call('devices.revoke', { ids: [deviceId] });
}

async function visitInvites(g) {
  const { inviteId } = await g.call('invites.create', { ttl: 300, collections: ['default'] });
  await g.call('invites.list');
  await g.call('invites.outcome', { inviteId });
  await g.call('invites.cancel', { inviteId });
  await g.call('invites.package', { sha256: '0'.repeat(64) });
  const browser = await g.browser('admin', g.url.replace('127.0.0.1', 'localhost'));
  const page = await browser.link();
  await page.call('passkey.status');
  await page.call('passkey.enrolOptions');
  await page.call('vault.offerKey', { ageRecipient: (await newAgeKey()).ageRecipient });
  await g.call('vault.decline', { deviceId: browser.id });
}

async function visitNodes(g, node) {
  const nodeId = node.id;
  await node.call('devices.parted');
  await node.call('health');
  const ask = async (commands) => (await node.call('node.pair.request', { commands })).request.requestId;
  await g.call('node.pair.reject', { requestId: await ask(['camera.snap', 'camera.clip']) });
  const requestId = await ask(['camera.snap', 'camera.list']);
  await g.call('node.pair.list');
  await g.call('node.pair.approve', { requestId });
  await g.call('node.pair.verify', await node.call('node.pair.token'));
  await g.call('node.rename', { nodeId, displayName: 'front-door' });
  await g.call('node.list');
  await g.call('node.describe', { nodeId });
  const answered = g.call('node.invoke', { nodeId, command: 'camera.snap', idempotencyKey: 'first' });
  const { id } = await until(() => node.heard('node.invoke.request')[0], 'the command');
  await node.call('node.invoke.result', { id, nodeId, ok: true, payload: { format: 'jpg' } });
  await answered;
  await g.call('node.pair.repair');
  await g.call('node.pair.remove', { nodeId });
}

async function visitVault(g, vault, pi) {
  await read(await pi.vault(), 'API_KEY');
  await vault.set('default', secrets({ API_KEY: 'another' }));
  await g.call('vault.documents', { names: ['offline'] });
  await g.call('vault.access');
  await g.call('vault.stage', { files: [], first: true });
  await g.call('vault.recipients');
  await g.call('vault.fetchedBy', { collection: 'default', names: ['API_KEY'] });
  await g.call('vault.reportReads', { reads: [] });
  await g.call('vault.accessLog', { limit: 1 });
  await g.call('broker.log', { limit: 1 });
  await g.call('broker.hours', { hours: 1 });
  await g.call('broker.limit', { deviceId: pi.deviceId, perHour: 500 });
  await g.call('device.pair.remove', { deviceId: pi.deviceId });
  await g.call('vault.exposed');
}

async function visitSessions(g) {
  const worker = await g.plain({ collections: [] });
  const link = await worker.link();
  await link.call('heartbeat', HEARTBEAT);
  const needs = { harness: 'shell', deviceId: worker.deviceId };
  await g.call('sessions.plan', needs);
  await g.call('sessions.choose', needs);
  const { sessionId } = await g.call('sessions.start', { harness: 'shell', prompt: 'uname', acks: true });
  link.send('session.stdout', { data: 'Linux\n' }, sessionId);
  await until(() => g.owner.heard('session.stdout').length > 0, 'the output');
  await g.call('sessions.ack', { sessionId });
  await g.call('sessions.list');
  await g.call('sessions.get', { sessionId });
  await g.call('sessions.output', { sessionId, from: 0 });
  const cancelled = g.call('sessions.cancel', { sessionId });
  await until(() => link.of('session.cancel').length > 0, 'the cancel');
  link.send('session.exit', { code: 143, reason: 'cancelled' }, sessionId);
  await cancelled;
}

export async function tour() {
  const g = await testGateway();
  const recording = record(g);
  await g.call('device.pair.rename', { deviceId: g.hub.vault.localDeviceId, label: 'laptop' });
  await g.call('node.pair.remove', { nodeId: g.hub.vault.localDeviceId });
  const vault = await g.setUpVault({ API_KEY: 'a-secret' });
  await vault.setOffline('default', 3_600_000);
  recording.on = true;
  await g.call('gateway.status');
  await g.call('settings.get');
  await g.call('settings.set', { keepLogsDays: 90 });
  await g.call('audit.list', { limit: 1 });
  await visitDevices(g);
  await visitNodes(g, await g.admit({ name: 'camera', commands: ['camera.snap'] }));
  await visitInvites(g);
  await visitVault(g, vault, await g.member({ name: 'pi' }));
  await visitSessions(g);
  await g.call('gateway.backup', { path: join(scratch(), 'clawdia.age') });
  await g.call('gateway.rotateKey');
  return recording.calls;
}
