import { cpSync, readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { filesIn, lacks } from '../support/basics';
import { homeVault, joined } from '../support/households';
import { machine } from '../support/processes';
import { plainKeyFiles, softwareTpm } from '../support/tpm';
import { keyringSession } from '../support/window/desktop';

async function sealedServer(env = { CLAWDIA_KEYSTORE: 'tpm' }) {
  const [tpm, { laptop, url }] = await Promise.all([softwareTpm(), homeVault()]);
  await laptop.ok('vault offline 7d');
  const host = machine({ env: { CLAWDIA_TPM: tpm.place, ...env } });
  return { tpm, laptop, url, server: await joined(url, laptop, 'server', { host }) };
}

/** TPM2_PCR_Extend, as firmware does with each thing that it loads. Resolves to the response code. */
function measure({ socket }, register) {
  const body = `00000182 0000000${register} 00000009 40000009 0000 00 0000 00000001 000b ${'ab'.repeat(32)}`;
  const line = connect(socket);
  line.write(Buffer.from(`800200000041${body.replaceAll(' ', '')}`, 'hex'));
  return new Promise((resolve) => line.once('data', (reply) => resolve(reply.readUInt32BE(6)))).finally(() =>
    line.destroy(),
  );
}

const keyFiles = ({ stateDir }) => filesIn(join(stateDir, 'keys')).map((path) => readFileSync(path, 'utf8'));

describe.skipIf(lacks('tpm'))('keys that are sealed to a TPM', () => {
  test('work unattended, and after a reboot with other firmware', async () => {
    const { tpm, server } = await sealedServer();
    expect(plainKeyFiles(server)).toEqual([]);
    await tpm.daemon.stop();
    const rebooted = await softwareTpm(tpm.folder);
    for (const register of [0, 4, 7]) expect(await measure(rebooted, register)).toBe(0);

    expect(await server.ok('run -- printenv A')).toBe('one\n');
    expect(await server.ok('status')).toContain('sealed');
  });

  test('are useless in a copy of the state directory on another TPM, and so is the offline copy', async () => {
    const { server } = await sealedServer();
    await server.ok('run -- true');
    expect(await server.ok('run --offline -- printenv A')).toBe('one\n');
    const thief = machine({ env: { CLAWDIA_TPM: (await softwareTpm()).place } });
    cpSync(server.stateDir, thief.stateDir, { recursive: true });

    for (const command of ['run -- true', 'run --offline -- true', 'agent', 'keystore move file'])
      expect(await thief.refusal(command), command).toBe('TPM_UNAVAILABLE');
  });

  test('are never replaced because the TPM is gone or does not answer', async () => {
    const { tpm, server, url } = await sealedServer({ CLAWDIA_KEYSTORE: 'tpm' });
    const before = keyFiles(server);
    process.kill(tpm.daemon.pid, 'SIGSTOP');
    const silent = await server.run('run -- true', '', { env: { CLAWDIA_KEYCHAIN_TIMEOUT: '0.3' } });
    expect(silent.stderr).toContain('did not answer');
    await tpm.daemon.stop('SIGKILL');

    expect(await server.refusal(`join ${url}`)).toBe('TPM_UNAVAILABLE');
    expect(keyFiles(server)).toEqual(before);
  });

  test('stay where they were if a move cannot be finished', async () => {
    const { tpm, server } = await sealedServer({});
    await tpm.daemon.stop();
    expect(await server.refusal('keystore move tpm')).toBe('TPM_UNAVAILABLE');
    expect(await server.ok('run -- printenv A')).toBe('one\n');
  });

  test.skipIf(lacks('keyring'))(
    'move between files, the TPM and the keychain, and leave nothing behind',
    async () => {
      const [session, { server }] = [await keyringSession(), await sealedServer({})];
      expect((await server.run('doctor')).stdout).toContain('clawdia keystore move tpm');
      Object.assign(server.env, { ...session.env, CLAWDIA_STATE_DIR: server.stateDir });
      const left = {};
      for (const kind of ['tpm', 'keychain', 'file']) {
        await server.ok(`keystore move ${kind}`);
        expect(await server.ok('run -- printenv A'), kind).toBe('one\n');
        left[kind] = {
          files: keyFiles(server).length > 0,
          plain: plainKeyFiles(server).length > 0,
        };
      }
      expect(left).toEqual({
        tpm: { files: true, plain: false },
        keychain: { files: false, plain: false },
        file: { files: true, plain: true },
      });
    },
  );
});
