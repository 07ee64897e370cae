// A week in the life of a laptop and a Pi: real processes in network namespaces, on a simulated wall clock.
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { selfSigned } from '../../main/platform/network/certificate';
import { HOUR } from '../../main/protocol/limits';
import { filesHolding, lacks, ROOT, until } from '../support/basics';
import { asleep, homeNetwork, laptopAndPi, nextConnection } from '../support/lan';
import { Running } from '../support/processes';

test.skipIf(lacks('namespaces'))(
  'for a week no job fails, nobody approves twice, and a revoked Pi stops at first contact',
  async () => {
    const lan = await homeNetwork();
    let { laptop, pi, gateway, deviceId } = await laptopAndPi(lan);
    await laptop.ok('vault offline 3d');
    let agent = await pi.agent('--allow shell');
    const job = async (value, from) => {
      const { code, stdout, stderr } = await pi.run('run -- printenv A');
      expect({ code, stdout, stderr }).toEqual({
        code: 0,
        stdout: `${value}\n`,
        stderr: from === 'the copy' ? expect.stringMatching(/offline copy, which is .* old/) : '',
      });
    };
    const night = async (value, meanwhile = () => {}) => {
      const wake = asleep(laptop, gateway);
      for (const hours of [6, 6]) {
        lan.pass(hours * HOUR);
        await job(value, 'the copy');
      }
      await meanwhile();
      const connected = nextConnection(agent);
      wake();
      await connected();
      lan.pass(12 * HOUR);
    };

    // Monday: the lid closes. The agent has taken the copy by itself.
    await night('one');
    await job('one', 'the gateway');
    expect((await laptop.json('vault log')).entries.filter(({ kind }) => kind === 'offline')).not.toEqual([]);

    // Tuesday: the router hands out another address.
    await night('one', () => laptop.lease(21));
    await job('one', 'the gateway');
    expect((await pi.json('status')).url).toBe('https://192.168.7.21:18791');

    // Wednesday: another port, while the Pi is off and a secret changes.
    await agent.stop('SIGKILL');
    await gateway.stop();
    gateway = await laptop.gateway('--lan-port 19000');
    await laptop.ok('vault set A', 'a second value');
    agent = await pi.agent('--allow shell');
    await night('a second value');

    // Thursday: somebody has the first address, the port and the name, and the laptop has a third address.
    const stranger = await lan.host(20);
    const { nearbyName } = (await laptop.json('status')).gateway.clawdia.network;
    const certificate = join(stranger.home, 'certificate.json');
    writeFileSync(certificate, JSON.stringify(await selfSigned([`${nearbyName}.local`], Date.now())));
    const script = [
      process.execPath,
      join(ROOT, 'test/support/impostor.mjs'),
      nearbyName,
      stranger.address,
      certificate,
    ];
    const impostor = new Running([...stranger.prefix, ...script]);
    await impostor.says(/LISTENING/);
    await night('a second value', () => laptop.lease(22));
    await job('a second value', 'the gateway');
    expect(impostor.stdout).toContain('TRIED');
    expect(impostor.stdout).not.toContain('RECEIVED');
    await impostor.stop();

    // Friday: the gateway is killed in the middle of a session, whose reader waits it out.
    const gate = join(pi.home, 'go');
    const prompt = `seq 1 3000; until [ -e ${gate} ]; do sleep 0.1; done; seq 3001 6000; touch ${gate}.done; exit 7`;
    await expect.poll(() => laptop.refusal('sessions start --harness shell true')).toBe('ok');
    const reader = laptop.start(['sessions', 'start', '--harness', 'shell', '--keep-running', prompt]);
    await reader.says(/^3000$/m);
    await gateway.stop('SIGKILL');
    writeFileSync(gate, '');
    await until(() => existsSync(`${gate}.done`), 'the session to end');
    lan.pass(24 * HOUR);
    await job('a second value', 'the copy');
    gateway = await laptop.gateway('--lan-port 19000');
    const lines = `${Array.from({ length: 6000 }, (_, index) => index + 1).join('\n')}\n`;
    expect(await reader.exited).toMatchObject({ code: 7, stdout: lines });

    // Saturday: the Pi is revoked while it is away, and cannot know.
    await job('a second value', 'the gateway');
    pi.unplug();
    const { exposed } = await laptop.json('devices revoke pi --yes');
    expect(exposed).toMatchObject([{ name: 'A', exposedTo: [{ deviceId, fetched: true }] }]);
    lan.pass(24 * HOUR);
    await job('a second value', 'the copy');
    expect(filesHolding(pi.stateDir, 'a second value')).toEqual([]);

    // Sunday: first contact.
    lan.pass(24 * HOUR);
    pi.plugIn();
    expect(await pi.refusal('run -- true')).toBe('DEVICE_REVOKED');
    expect(await pi.refusal('run --offline -- true')).toBe('VAULT_NO_COPY');
    expect(await agent.exited).toMatchObject({ code: 1, stderr: expect.stringContaining('DEVICE_REVOKED') });
    const approvals = (await laptop.json('audit --action device.approved')).entries;
    expect(approvals.filter(({ subjectName }) => subjectName === 'pi')).toHaveLength(1);
  },
  300_000,
);
