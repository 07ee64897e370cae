import { existsSync, readdirSync, statSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import type { Connection } from '../client/profile/connections';
import type { Profile } from '../client/profile/profile';
import { findTpm, JOIN_TSS } from '../platform/keys/tpm';
import { findProgram, runProgram } from '../platform/process/programs';
import { TIMES } from '../protocol/limits';
import { DEFAULT_PORT } from '../protocol/ports';
import { shellWord } from '../protocol/text/text';
import { LOCAL } from '../storage/keys/identity';
import type { Examinations } from './findings';
import { type Finding, fail, ok, warn } from './findings';
import * as jobs from './job-checks';
import { type Probe, probe } from './probe';

export async function machineChecks(profile: Profile, connection: Connection): Promise<Examinations> {
  const probed = await probe(profile, connection);
  return {
    keychain: () => keychain(profile),
    permissions: () => permissions(profile),
    ports: () => ports(profile, connection, probed),
    gateway: () => gateway(connection, probed),
    tray: () => tray(profile),
    ssh: () => ssh(profile),
    clock: () => clock(probed),
    pin: () => pin(connection, probed),
    cron: () => jobs.cron(profile),
    writable: () => jobs.writable(profile),
    proxy: () => jobs.proxy(profile, connection),
    offline: () => jobs.offline(profile, connection),
  };
}

async function keychain({ keystore, identities, env }: Profile): Promise<Finding> {
  for (const { endpoint } of identities.list()) await identities.load(endpoint);
  const { kind, text } = keystore.describe() ?? {};
  if (!kind) return ok('No keys have been made yet.');
  if (kind === 'keychain') return ok('Keys are in the OS keychain, and can be read.');
  if (kind === 'tpm') return ok(`Keys are ${text}, and can be read.`);
  const tpm = findTpm(env);
  if (tpm)
    return warn(
      `Keys are ${text}, and this machine has a TPM.`,
      `${tpm === 'forbidden' ? `${JOIN_TSS} Then seal` : 'Seal'} them to it: clawdia keystore move tpm`,
    );
  return warn(
    `Keys are ${text}.`,
    'That suits an unattended machine. Encrypt its disk, and keep that folder out of backups.',
  );
}

function permissions({ stateDir }: Profile): Finding {
  const files = ['', 'keys', 'nodes'].flatMap((folder) =>
    existsSync(join(stateDir, folder))
      ? readdirSync(join(stateDir, folder)).map((name) => join(stateDir, folder, name))
      : [],
  );
  const open = files.filter((path) => {
    const stat = statSync(path, { throwIfNoEntry: false });
    return stat?.isFile() && stat.mode & 0o077;
  });
  return open.length === 0
    ? ok(`${stateDir} is this user’s alone.`)
    : fail('Some files are open to other users.', `Run: chmod 600 ${open.map(shellWord).join(' ')}`);
}

async function ports(
  { env }: Profile,
  { endpoint }: Connection,
  { gateway: running }: Probe,
): Promise<Finding> {
  if (endpoint !== LOCAL) return ok('This machine dials out, and needs no port.');
  if (running?.clawdia)
    return ok(
      `The gateway listens at ${[...new Set([running.clawdia.url, running.clawdia.network.url])].join(' and ')}.`,
    );
  const port = Number(env.CLAWDIA_PORT || DEFAULT_PORT);
  const free = await new Promise((resolve) => {
    const server = createServer().once('error', () => resolve(false));
    server.listen(port, '127.0.0.1', () => server.close(() => resolve(true)));
  });
  return free
    ? ok(`Port ${port} is free.`)
    : fail(`Another program has port ${port}.`, 'Stop it, or set CLAWDIA_PORT to another.');
}

function gateway({ name, endpoint }: Connection, { gateway: status, error }: Probe): Finding {
  if (error?.code === 'UNREACHABLE' && endpoint === LOCAL) return warn(error.message, error.hint ?? '');
  const fault = error ?? status?.faults[0];
  return fault ? fail(fault.message, fault.hint) : ok(`${name} answers.`);
}

export async function tray({ env }: Profile): Promise<Finding> {
  if (process.platform === 'darwin') return ok('macOS has a menu bar.');
  if (!env.DISPLAY && !env.WAYLAND_DISPLAY)
    return ok('There is no display. `clawdia open` gives the same screens in a browser.');
  const ask = [
    '--session',
    '--print-reply',
    '--dest=org.freedesktop.DBus',
    '/',
    'org.freedesktop.DBus.NameHasOwner',
    'string:org.kde.StatusNotifierWatcher',
  ];
  if ((await runProgram('dbus-send', ask, env)).stdout.includes('boolean true'))
    return ok('The desktop has a tray.');
  return warn(
    'The desktop announces no tray, so the icon may not show.',
    'On GNOME, install the AppIndicator extension. Starting Clawdia again always opens its window.',
  );
}

function ssh(profile: Profile): Finding {
  const { env } = profile;
  const needed =
    profile.preferences().sshVouch || profile.connections.remotes().some((connection) => connection.ssh);
  if (!findProgram('ssh', env) || !findProgram('ssh-keygen', env)) {
    return (needed ? fail : warn)(
      'OpenSSH’s client is missing, so SSH checks and tunnels cannot work.',
      'Install openssh-client.',
    );
  }
  if (env.SSH_AUTH_SOCK || !needed)
    return ok(`OpenSSH is installed${env.SSH_AUTH_SOCK ? ', and an agent is known' : ''}.`);
  return warn(
    'SSH_AUTH_SOCK is not set, so keys with a passphrase cannot be used.',
    'Start an SSH agent, or set IdentityAgent in ~/.ssh/config.',
  );
}

function clock({ now }: Probe): Finding {
  if (now === undefined) return ok('Not compared: no Clawdia gateway answered.');
  const off = Math.abs(Date.now() - now);
  if (off < TIMES.signatureWindow) return ok('It agrees with the gateway’s.');
  return warn(
    `It is ${Math.round(off / 60_000)} minutes from the gateway’s. Pairing works, but certificates may be refused.`,
    'Turn on network time.',
  );
}

function pin({ pin: first, key, moved, url }: Connection, { error }: Probe): Finding {
  const pinned = moved ? key : first;
  if (error?.code.startsWith('CERTIFICATE_') || error?.code === 'OWNER_CHANGED')
    return fail(error.message, error.hint);
  if (pinned)
    return ok(
      error
        ? `${pinned} is pinned, and could not be compared.`
        : `The gateway has the pinned key, ${pinned}.`,
    );
  return ok(
    url.startsWith('https:')
      ? 'Nothing is pinned: a certificate authority must vouch for the gateway.'
      : 'Nothing to pin: this connection does not use the network.',
  );
}
