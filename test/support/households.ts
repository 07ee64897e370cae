// The usual set-ups, each made of real processes of the built CLI.
import { machine } from './processes';
import { relay } from './relay';
import { http, link } from './wire';

/** A laptop whose own gateway holds `A` in `default` and `P` in `prod`. */
export async function homeVault(options) {
  const laptop = machine(options);
  const gateway = await laptop.gateway();
  const { recoveryKey } = await laptop.json('vault init');
  await laptop.ok('vault set A', 'one');
  await laptop.ok('vault set P --collection prod', 'two');
  return { laptop, gateway, url: gateway.url, recoveryKey };
}

/** The same vault on a blind gateway, which its owner reaches through a relay that can edit the answers. */
export async function blindVault({ server = machine(), laptop = machine() } = {}) {
  const gateway = await server.gateway('--port 0 --blind');
  const liar = await relay(gateway.url);
  await laptop.join(liar.url, server, { as: '--operator --name laptop' });
  const { recoveryKey } = await laptop.json('vault init');
  await laptop.ok('vault set A', 'one');
  await laptop.ok('vault set P --collection prod', 'two');
  return { server, laptop, gateway, url: gateway.url, liar, recoveryKey };
}

/** Starts a join, and resolves once it waits. */
export async function knocking(url, args = [], host = machine()) {
  const joining = host.start(['join', url, '--json', ...args]);
  return { host, joining, ...(await joining.event('waiting')) };
}

export async function joined(url, owner, name, { as = [], approve = [], host = machine() } = {}) {
  return Object.assign(host, { id: await host.join(url, owner, { as: ['--name', name, ...as], approve }) });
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
