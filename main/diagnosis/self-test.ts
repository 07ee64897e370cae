// `doctor --self-test`: tries the keychain, a gateway, pairing, a read and a revoke in a scratch state
// directory. No line of the report holds a secret.

import { randomUUID } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { homedir, release, tmpdir } from 'node:os';
import { join as joinPath } from 'node:path';
import { join } from '../agent/join';
import { Operator } from '../client/control/operator';
import { approve } from '../client/owner/requests';
import { EMBEDDED } from '../client/profile/connections';
import { Profile } from '../client/profile/profile';
import { applyRevoke } from '../client/revoking/revoke';
import { revokerOf } from '../client/revoking/revoker';
import { type Gateway, startGateway } from '../gateway/gateway';
import { deadline, systemClock } from '../platform/clock';
import type { Environment } from '../platform/paths';
import { ClawdiaError, hasCode } from '../protocol/errors';
import { MINUTE } from '../protocol/limits';
import { DEFAULT_COLLECTION } from '../protocol/records/vault';
import { VERSION } from '../protocol/version';
import { Keystore } from '../storage/keys/keystore';
import { newRecoveryKey } from '../vault/owner/recovery-key';
import { type Check, describeChecks, type Examinations, examineAll, fail, ok, warn } from './findings';

const NAME = 'SELF_TEST';

/** This environment, with nothing in it that leads to a real gateway, database or state directory. */
export function scratchEnvironment(stateDir: string): Environment {
  const kept = Object.entries(process.env).filter(
    ([name]) => !/^(CLAWDIA_(?!KEYCHAIN_TIMEOUT)|OPENCLAW_|JWT_SIGNING_KEY)/.test(name),
  );
  return {
    ...Object.fromEntries(kept),
    CLAWDIA_STATE_DIR: stateDir,
    CLAWDIA_KEYSTORE: 'file',
    CLAWDIA_DISCOVERY: 'off',
    CLAWDIA_PORT: '0',
  };
}

async function tryKeychain(stateDir: string) {
  const store = new Keystore(stateDir, { ...scratchEnvironment(stateDir), CLAWDIA_KEYSTORE: undefined });
  await store.set(NAME, randomUUID());
  await store.delete(NAME);
  const { kind, text = '' } = store.describe() ?? {};
  if (kind === 'keychain') return ok('An entry was stored, read back and deleted.');
  return warn(
    `There is ${/\((no keychain.*)\)$/s.exec(text)?.[1] ?? 'no keychain'}.`,
    'Keys go in plain files, or in a TPM.',
  );
}

/** Runs the self-test and returns its report. `more` holds the desktop app's extra checks. */
export async function selfTest(more: Examinations = {}) {
  const folder = mkdtempSync(joinPath(tmpdir(), 'clawdia-self-test-'));
  const profileAt = (name: string) => new Profile(scratchEnvironment(joinPath(folder, name)), () => {});
  const value = randomUUID();
  const opened: { gateway?: Gateway; owner?: Operator; device?: Profile; deviceId?: string } = {};
  const needing = <T>(part: T | undefined): T => {
    if (part === undefined)
      throw new ClawdiaError(
        'CANCELLED',
        'It was not tried, as a step before it failed.',
        'Mend that step first.',
      );
    return part;
  };
  const read = async (device: Profile) => {
    const member = await Operator.asMember(device, device.connections.current());
    return (await member.vault()).reader.get(NAME).finally(() => member.close());
  };
  const steps: Examinations = {
    keychain: () => tryKeychain(joinPath(folder, 'keychain')),
    async gateway() {
      const profile = profileAt('owner');
      opened.gateway = await startGateway({ env: profile.env });
      const owner = await Operator.connect(profile, EMBEDDED);
      const vault = await owner.vault();
      await vault.setUp(await newRecoveryKey());
      await vault.set(DEFAULT_COLLECTION, [{ name: NAME, value: Buffer.from(value) }]);
      opened.owner = owner;
      return ok('It started on loopback, and stored a secret.');
    },
    async pairing() {
      const [owner, device] = [needing(opened.owner), profileAt('device')];
      const admit = async (id: string) => approve(owner, await owner.call('requests.find', { id }));
      const onWaiting = ({ requestId }: { requestId: string }) => void admit(requestId).catch(() => {});
      opened.deviceId = (
        await join(
          device,
          { url: needing(opened.gateway).url },
          { role: 'node', name: 'self-test', timeoutMs: MINUTE / 2, onWaiting },
        )
      ).deviceId;
      opened.device = device;
      return ok('A device asked to join, and was approved.');
    },
    read: async () =>
      Buffer.from(await read(needing(opened.device))).toString() === value
        ? ok('The device read the secret.')
        : fail('The device read another value.'),
    async revoke() {
      const device = needing(opened.device);
      const { rekeyDue } = await applyRevoke(revokerOf(needing(opened.owner)), {
        id: needing(opened.deviceId),
        keeps: false,
      });
      const isRefused = await read(device).then(
        () => false,
        (error) => hasCode(error, 'DEVICE_REVOKED'),
      );
      return isRefused && !rekeyDue
        ? ok('The device was refused afterwards, and the vault has a new key.')
        : fail('The device kept its access.');
    },
    ...more,
  };
  const late = () =>
    new ClawdiaError(
      'TIMEOUT',
      'It did not end within three minutes.',
      'Run the self-test again, and report it if it repeats.',
    );
  const timed = Object.entries(steps).map(([name, step]) => [
    name,
    () => deadline(systemClock, 3 * MINUTE, Promise.resolve().then(step), late),
  ]);
  try {
    return reportOf(await examineAll(Object.fromEntries(timed)));
  } finally {
    opened.owner?.close();
    await opened.gateway?.close();
    rmSync(folder, { recursive: true, force: true });
  }
}

function reportOf(found: Check[]) {
  const homeless = (text: string) => (homedir().length > 1 ? text.replaceAll(homedir(), '~') : text);
  const checks = found.map((one) => ({
    ...one,
    detail: homeless(one.detail),
    fix: one.fix && homeless(one.fix),
  }));
  const { node, electron } = process.versions;
  const system = {
    clawdia: VERSION,
    platform: process.platform,
    release: release(),
    arch: process.arch,
    node,
    electron,
  };
  const heading = `Clawdia ${VERSION} on ${process.platform} ${release()} ${process.arch}, Node ${node}${electron ? `, Electron ${electron}` : ''}`;
  return {
    result: { ok: checks.every(({ status }) => status !== 'fail'), system, checks },
    text: `${heading}\n${describeChecks(checks)}`,
  };
}
