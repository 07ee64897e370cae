// The usual set-ups of machines that run the CLI. Where a machine is plain, the steps that a test is not about are
// taken by Clawdia's own functions, on the same state directory.

import { onTestFinished } from 'vitest';
import { join } from '../../main/agent/join';
import { Operator } from '../../main/client/control/operator';
import { approve } from '../../main/client/owner/requests';
import { Profile } from '../../main/client/profile/profile';
import { newRecoveryKey } from '../../main/vault/owner/recovery-key';
import { IS_FAST_TIER } from './basics';
import { joinApproved, secrets } from './gateway';
import { machine } from './processes';
import { relay } from './relay';
import { http, link } from './wire';

const profileOf = ({ env }) => new Profile(env, () => {});

export async function asOwner(host, work) {
  const profile = profileOf(host);
  const operator = await Operator.connect(profile, profile.connections.current());
  return work(operator).finally(() => operator.close());
}

export function store(owner, values, collection = 'default') {
  const entries = Object.entries(values).map(([name, value]) => ({
    name,
    value: new Uint8Array(Buffer.from(value)),
  }));
  return asOwner(owner, async (operator) => (await operator.vault()).set(collection, entries));
}

/** Returns the recovery key. */
async function fillVault(laptop) {
  if (!laptop.isPlain) {
    const { recoveryKey } = await laptop.json('vault init');
    await laptop.ok('vault set A', 'one');
    await laptop.ok('vault set P --collection prod', 'two');
    return recoveryKey;
  }
  return asOwner(laptop, async (operator) => {
    const [vault, key] = [await operator.vault(), await newRecoveryKey()];
    await vault.setUp(key);
    await vault.set('default', secrets({ A: 'one' }));
    await vault.set('prod', secrets({ P: 'two' }));
    return key.ageIdentity;
  });
}

async function admit(host, url, owner, { name, role }) {
  if (!host.isPlain || !owner.isPlain)
    return host.join(url, owner, { as: ['--name', name, ...(role === 'operator' ? ['--operator'] : [])] });
  const { deviceId } = await joinApproved(profileOf(host), url, { role, name }, (id) =>
    asOwner(owner, async (operator) => approve(operator, await operator.call('requests.find', { id }))),
  );
  return deviceId;
}

/** A laptop whose own gateway holds `A` in `default` and `P` in `prod`. */
export async function homeVault(options) {
  const laptop = machine(options);
  const gateway = await laptop.gateway();
  return { laptop, gateway, url: gateway.url, recoveryKey: await fillVault(laptop) };
}

/** The same vault on a blind gateway, which its owner reaches through a relay that can edit the answers. */
export async function blindVault({ server = machine(), laptop = machine() } = {}) {
  const gateway = await server.gateway('--port 0 --blind');
  const liar = await relay(gateway.url);
  await admit(laptop, liar.url, server, { name: 'laptop', role: 'operator' });
  const recoveryKey = await fillVault(laptop);
  return { server, laptop, gateway, url: gateway.url, liar, recoveryKey };
}

/** As `clawdia join`, which has no way to stop but the end of its process. */
function knockingInside(url, args, host) {
  const role = args.includes('--operator') ? 'operator' : 'node';
  const name = args.includes('--name') ? args[args.indexOf('--name') + 1] : undefined;
  const stopping = new AbortController();
  return new Promise((resolve, reject) => {
    const onWaiting = (waiting) => resolve({ host, joining: { exited, stop }, ...waiting });
    const exited = join(profileOf(host), { url }, { role, name, signal: stopping.signal, onWaiting }).catch(
      reject,
    );
    const stop = () => {
      stopping.abort();
      return exited;
    };
    onTestFinished(stop);
  });
}

/** Starts a join, and resolves once it waits. */
export async function knocking(url, args = [], host = machine()) {
  if (IS_FAST_TIER) return knockingInside(url, args, host);
  const joining = host.start(['join', url, '--json', ...args]);
  return { host, joining, ...(await joining.event('waiting')) };
}

export async function joined(url, owner, name, { as = [], approve = [], host = machine() } = {}) {
  const usual = approve.length === 0 && as.every((flag) => flag === '--operator');
  const id = usual
    ? await admit(host, url, owner, { name, role: as.length > 0 ? 'operator' : 'node' })
    : await host.join(url, owner, { as: ['--name', name, ...as], approve });
  return Object.assign(host, { id });
}

/** Opens a sign-in link as a browser would. `earlier` is the same browser's session from before. */
export async function signIn(url, signInLink, earlier) {
  const { headers } = await http(`${url}/api/auth/sign-in`, {
    json: { token: signInLink.split('#signin=')[1] },
    headers: { origin: url, ...earlier?.headers },
  });
  const session = {
    origin: url,
    cookie: headers['set-cookie'].map((cookie) => cookie.split(';')[0]).join('; '),
  };
  return {
    headers: session,
    async call(method, params) {
      const page = await link(`${url}/ws/browser`, [], { headers: session });
      return page.call(method, params).finally(() => page.socket.close());
    },
  };
}

export async function exposedNames(owner) {
  return (await owner.json('vault exposed')).secrets.map(({ name }) => name).sort();
}
