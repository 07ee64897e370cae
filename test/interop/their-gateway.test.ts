// Our CLI, agent and window, on OpenClaw's own gateway.
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { GatewayWatch } from '../../main/client/control/gateway-watch';
import { freePort, lacks, until } from '../support/basics';
import { newProfile } from '../support/gateway';
import { OPENCLAW_TOKEN, openclawGateway } from '../support/openclaw';
import { machine } from '../support/processes';
import { sshServer } from '../support/servers';
import { desktop, launch } from '../support/window/desktop';
import { button, goTo, inspect, sees } from '../support/window/pages';
import { connect, newKeys } from '../support/wire';

describe.skipIf(lacks('namespaces'))('Clawdia on an OpenClaw gateway', () => {
  const cleanups = [];
  let theirs;
  beforeAll(async () => {
    theirs = await openclawGateway({ later: (cleanup) => cleanups.unshift(cleanup) });
  });
  afterAll(async () => {
    for (const cleanup of cleanups) await cleanup();
  });

  const devices = () => theirs.call('device.pair.list');
  const knock = (name, keys = newKeys()) =>
    connect(theirs.url, { keys, name, commands: ['system.which'], auth: { token: OPENCLAW_TOKEN } }).then(
      (wire) => Object.assign(wire, { keys }),
    );

  test('our agent joins as a node by the shared token, our CLI approves it, and it answers a command', async () => {
    const [device, operator] = [
      machine(),
      machine({ env: { OPENCLAW_GATEWAY_URL: theirs.url, OPENCLAW_GATEWAY_TOKEN: OPENCLAW_TOKEN } }),
    ];
    expect(await device.refusal(`join ${theirs.url}`)).toBe('AUTH_TOKEN_MISSING');
    const joining = device.start(`join ${theirs.url} --token - --name pi --json`);
    joining.child.stdin.end(OPENCLAW_TOKEN);
    const { command, requestId } = await joining.event('waiting');
    expect(command).toBe(`openclaw devices approve ${requestId}`);
    expect(await operator.ok('devices list')).toContain(requestId);
    await operator.ok(`devices approve ${requestId.slice(0, 8)}`);
    const { deviceId } = await joining.event('paired');

    const agent = await device.agent();
    await operator.ok(
      `nodes approve ${(await until(async () => (await operator.json('nodes pending')).pending[0], 'a node request')).requestId}`,
    );
    expect(await operator.ok('nodes status')).toMatch(/pi +approved +yes/);
    const { payload } = await theirs.call('node.invoke', {
      nodeId: deviceId,
      command: 'system.which',
      params: { bins: ['sh'] },
      idempotencyKey: 'k',
    });
    expect(payload.bins.sh).toMatch(/\/sh$/);
    expect(await operator.refusal('audit')).toBe('MODE_DISABLED');

    await operator.ok('devices revoke pi --yes');
    expect((await agent.exited).code).toBe(1);
    expect((await devices()).pending).toEqual([]);
  });

  test.skipIf(lacks('shells'))(
    'on a terminal, a missing token is asked for, and a wrong one can be cleared',
    async () => {
      const session = machine().terminal(`devices list --gateway ${theirs.url}`);
      for (const [prompt, answer] of [
        [/Gateway token/, 'wrong'],
        [/Choose/, ''],
        [/Choose[\s\S]*Gateway token/, OPENCLAW_TOKEN],
      ]) {
        await session.says(prompt);
        session.type(answer);
      }
      await theirs.call('device.pair.approve', {
        requestId: (await session.says(/openclaw devices approve (\S+)\r[\s\S]*Choose/))[1],
      });
      session.type('');
      expect(await session.exited).toMatchObject({
        code: 0,
        stdout: expect.not.stringContaining(OPENCLAW_TOKEN),
      });
    },
  );

  test('our agent joins by an oc-pair:// link, with no click', async () => {
    const { setupCode } = await theirs.call('device.pair.setupCode', {
      publicUrl: theirs.url.replace('http', 'ws'),
      bootstrapProfile: 'node',
    });
    const device = machine();
    const { deviceId } = await device.json(`join oc-pair://${setupCode}`);
    await device.agent();
    expect((await devices()).paired.find((paired) => paired.deviceId === deviceId).connected).toBe(true);
  });

  test.skipIf(lacks('ssh'))(
    'a request marked silent is approved once SSH vouches for the gateway’s host',
    async () => {
      // OpenClaw marks the first request of a node silent when it has admitted that node by itself.
      const [server, trusting] = [await sshServer(), await openclawGateway({ autoApproveLocal: true })];
      server.configure('Host localhost\nHostName 127.0.0.1');
      const profile = newProfile(server.env);
      await profile.setPreferences({ sshVouch: true });
      const connection = profile.connections.at(trusting.url);
      profile.lend(connection, 'shared', OPENCLAW_TOKEN);
      const watch = new GatewayWatch(profile, () => connection);
      onTestFinished(() => watch.stop());
      watch.supervisor.start();
      await until(() => watch.status, 'the connection');
      const keys = newKeys();
      await connect(trusting.url, { keys, commands: ['system.which'], auth: { token: OPENCLAW_TOKEN } });
      await expect
        .poll(async () => (await trusting.call('node.describe', { nodeId: keys.id })).commands)
        .toEqual(['system.which']);
      expect(server.logins()).toBe(1);
    },
  );

  test.skipIf(lacks('desktop'))(
    'the real window recovers from every refusal, then decides on one card for each machine',
    async () => {
      const screen = await desktop();
      const owner = machine({
        env: { ...screen.env, CLAWDIA_PORT: String(await freePort()), OPENCLAW_GATEWAY_URL: theirs.url },
      });
      const app = await launch(owner);
      const { page } = app;
      const giveToken = async (token) => {
        await page.getByLabel('Gateway token').fill(token);
        await button(page, 'Save and retry').click();
      };
      const approveApp = async () => {
        await sees(page, 'openclaw devices approve');
        await theirs.call('device.pair.approve', {
          requestId: /approve (\S+)/.exec(await page.locator('.command code').innerText())[1],
        });
        await inspect(page, 'openclaw-not-paired');
        await button(page, 'Retry').click();
        await page.getByRole('heading', { name: 'Requests' }).waitFor();
      };
      await page.getByLabel('Gateway token').waitFor();
      await inspect(page, 'openclaw-token-missing');
      await giveToken('wrong');
      await button(page, 'Clear the token and retry').waitFor();
      await inspect(page, 'openclaw-token-mismatch');
      await button(page, 'Clear the token and retry').click();
      await giveToken(OPENCLAW_TOKEN);
      await approveApp();
      expect(screen.stored()).toContain(OPENCLAW_TOKEN);
      expect(await page.getByRole('navigation').getByRole('link').allInnerTexts()).toEqual(
        ['Requests', 'Devices', 'Settings'].map((name) => expect.stringContaining(name)),
      );

      const { keys } = await knock('render-box');
      await knock('stranger');
      await expect.poll(() => app.labels()).toContain('Approve render-box');
      await button(page, 'Reject stranger').click();
      await button(page, 'Approve render-box').click();
      await sees(page, 'Approved render-box.');
      await knock('render-box', keys);
      await sees(page, 'system.which');
      expect(await button(page, /^(Approve|Reject) render-box/).count()).toBe(2);
      await inspect(page, 'openclaw-node');
      await button(page, 'Approve render-box').click();
      await expect
        .poll(async () => (await theirs.call('node.describe', { nodeId: keys.id })).commands)
        .toEqual(['system.which']);
      expect((await devices()).pending).toEqual([]);

      await goTo(page, 'Devices');
      await button(page, 'Revoke render-box').waitFor();
      await inspect(page, 'openclaw-devices');
      await button(page, 'Revoke render-box').click();
      await screen.answerDialog(['Right', 'space']);
      await button(page, 'Revoke render-box').waitFor({ state: 'detached' });

      const { deviceId } = await owner.json('identity');
      await theirs.call('device.token.rotate', { deviceId, role: 'operator' });
      await button(page, 'Clear the token and retry').click();
      await page.getByRole('heading', { name: 'Devices' }).waitFor();
      await theirs.call('device.pair.remove', { deviceId });
      await goTo(page, 'Connection');
      await button(page, 'Reset this machine’s identity').click();
      await screen.answerDialog(['Right', 'space']);
      await approveApp();
      expect((await owner.json('identity')).deviceId).not.toBe(deviceId);
    },
  );
});
