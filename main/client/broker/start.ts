import { randomBytes } from 'node:crypto';
import { tmpdir } from 'node:os';
import { createSecureContext } from 'node:tls';
import { Upstream } from '../../broker/wire/upstream';
import { allAuthorities } from '../../platform/network/authorities';
import type { Environment } from '../../platform/paths';
import { scratchFolder } from '../../platform/scratch-folder';
import type { ClawdiaError } from '../../protocol/errors';
import { SECOND } from '../../protocol/limits';
import { hostAndPort } from '../../protocol/pairing/address';
import type { Binding } from '../../protocol/records/binding';
import { storageFailure } from '../../protocol/storage-errors';
import { isAt } from '../../vault/use';
import { loadsCode } from '../../vault/variables';
import type { Connection } from '../profile/connections';
import type { Profile } from '../profile/profile';
import { newAuthority } from './authority';
import { GatewayLink } from './gateway-link';
import { type Brokered, Listener } from './listener';
import { bundlesInUse, gitVariables, proxyVariables, trustVariables } from './wiring';

/**
 * The same error is not reported again within this time, since an SDK retries a failed request several times.
 */
const REPEAT_AFTER_MS = 10 * SECOND;

export interface Brokering {
  profile: Profile;
  connection: Connection;
  /** For each variable, the key whose placeholder it gets. */
  bindings: Map<string, Binding>;
  /** What the command's environment would be otherwise. */
  env: Environment;
  report(fault: ClawdiaError): void;
}

/**
 * Makes a run's placeholders and starts its listener. Returns the environment variables that point a program
 * at them, and `release`, which shuts it all down.
 */
export async function startBrokering({ profile, connection, bindings, env, report }: Brokering) {
  const keys: Brokered[] = [];
  const variables: Record<string, string> = {};
  for (const [variable, binding] of bindings) {
    const known = keys.find((key) => isAt(binding)(key.binding));
    const key = known ?? { binding, placeholder: `clawdia-use-${randomBytes(20).toString('hex')}` };
    if (!known) keys.push(key);
    variables[variable] = key.placeholder;
  }
  const secured = [
    ...new Set(keys.flatMap(({ binding }) => binding.targets.map(({ origin }) => origin))),
  ].filter((origin) => origin.startsWith('https:'));
  const hosts = [...new Set(secured.map((origin) => hostAndPort(origin).host))];
  const [bundles, issued] = await Promise.all([
    bundlesInUse(env),
    hosts.length > 0 ? newAuthority(hosts, Date.now()) : undefined,
  ]);
  let folder: ReturnType<typeof scratchFolder> | undefined;
  try {
    folder = issued && scratchFolder();
    if (issued && folder) Object.assign(variables, trustVariables(bundles, issued.authority, folder.path));
  } catch (error) {
    throw storageFailure(tmpdir(), error);
  }

  const line = new GatewayLink(profile, connection);
  const upstream = new Upstream(env, () => allAuthorities(env, [...bundles.values()]));
  const listener = new Listener({
    keys,
    line,
    upstream,
    context: issued && createSecureContext(issued),
    report: sparingly(report),
  });
  await listener.listen();
  for (const {
    binding: {
      url,
      targets: [first],
    },
  } of keys)
    if (url && first && !loadsCode(url.variable))
      variables[url.variable] ??= listener.baseUrl(first.origin) + url.path;
  const logins = new Map(
    keys.flatMap(({ binding: { git }, placeholder }) => (git ? [[git, placeholder] as const] : [])),
  );
  return {
    variables: {
      ...variables,
      ...proxyVariables(env, listener.proxyUrl, secured),
      ...gitVariables(env, listener.proxyUrl, [...logins]),
    },
    release() {
      listener.close();
      line.close();
      upstream.close();
      folder?.remove();
    },
  };
}

function sparingly(report: Brokering['report']): Brokering['report'] {
  let last = { message: '', at: 0 };
  return (fault) => {
    if (fault.message === last.message && performance.now() - last.at < REPEAT_AFTER_MS) return;
    last = { message: fault.message, at: performance.now() };
    report(fault);
  };
}
