// `doctor`'s checks for what would stop Clawdia in cron, a container or a locked-down service.
import { accessSync, constants } from 'node:fs';
import { dirname } from 'node:path';
import type { Connection } from '../client/profile/connections';
import type { Profile } from '../client/profile/profile';
import { readCopy } from '../client/vault/copy/read';
import { proxyFor } from '../platform/network/proxy';
import { ClawdiaError, hasCode } from '../protocol/errors';
import { hostAndPort } from '../protocol/pairing/address';
import { roughTime } from '../protocol/text/duration';
import { shellWord } from '../protocol/text/text';
import { LOCAL } from '../storage/keys/identity';
import { type Finding, ok, warn } from './findings';

const CRON_PATH = '/usr/bin:/bin';

export function cron({ keystore }: Profile): Finding {
  if (keystore.describe()?.kind === 'keychain') {
    return warn(
      'Keys are in the keychain, so a job fails while you are logged out or the keychain is locked.',
      'For jobs that must always run, join from a second CLAWDIA_STATE_DIR with CLAWDIA_KEYSTORE=file.',
    );
  }
  if (process.versions.electron || CRON_PATH.split(':').includes(dirname(process.execPath)))
    return ok('Nothing here needs a login session.');
  return warn(
    `Cron’s PATH is ${CRON_PATH}, and this Node is not there.`,
    `In a crontab, write: ${[process.execPath, process.argv[1] ?? 'clawdia'].map(shellWord).join(' ')} run -- COMMAND`,
  );
}

export function writable({ stateDir }: Profile): Finding {
  try {
    accessSync(stateDir, constants.W_OK);
    return ok('The state directory can be written.');
  } catch {
    return warn(
      `${stateDir} is read-only here. Reading secrets works, but no agent can run, and a new address, a newer vault and the offline copy are not kept.`,
      `Mount it writable, or give the service ReadWritePaths=${stateDir}.`,
    );
  }
}

export function proxy({ env }: Profile, { endpoint, url, ssh }: Connection): Finding {
  const { host, port } = hostAndPort(url);
  const through = endpoint === LOCAL || ssh ? undefined : proxyFor(env, host, port);
  return ok(
    through
      ? `The gateway is reached through ${through.host}. Cron and services need HTTPS_PROXY too.`
      : 'No proxy is used.',
  );
}

export async function offline(profile: Profile, connection: Connection): Promise<Finding> {
  try {
    const { ageMs } = await readCopy(profile, connection, async () => {});
    return ok(`The offline copy is ${roughTime(ageMs)} old, and can be used.`);
  } catch (error) {
    const { message, hint = '' } = ClawdiaError.from(error);
    if (!hasCode(error, 'VAULT_NO_COPY')) return warn(message, hint);
    return ok('There is no offline copy, so secrets need the gateway. `clawdia vault offline` changes that.');
  }
}
