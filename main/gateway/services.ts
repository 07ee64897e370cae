import { hostname } from 'node:os';
import { Broker } from '../broker/broker';
import { Clones } from '../fleet/clones';
import { Invocations } from '../fleet/invocations';
import { Presence } from '../fleet/presence';
import { SessionHistory } from '../fleet/session-history';
import { Sessions } from '../fleet/sessions';
import { Admission } from '../membership/admission';
import { Credentials } from '../membership/credentials';
import { DeviceGrant } from '../membership/device-grant';
import { covers, Devices, type Rights, rightsOf } from '../membership/devices';
import { Guesses } from '../membership/guesses';
import { Invites } from '../membership/invites';
import { Nonces } from '../membership/nonces';
import { Passkeys } from '../membership/passkeys';
import { Requests } from '../membership/requests';
import { Revocation } from '../membership/revocation';
import { SshProof } from '../membership/ssh-proof';
import { Tokens } from '../membership/tokens';
import { Nodes } from '../nodes/nodes';
import { NodeStore } from '../nodes/store';
import type { Clock } from '../platform/clock';
import type { Log } from '../platform/log';
import type { Environment } from '../platform/paths';
import { sshProbe } from '../platform/ssh/probe';
import { messageOf } from '../protocol/errors';
import { NO_ACCESS } from '../protocol/records/access';
import { AGENT_SURFACE } from '../protocol/records/surface';
import { label } from '../protocol/text/text';
import { VERSION } from '../protocol/version';
import { Audit, gatewayActor } from '../storage/audit';
import type { Identity } from '../storage/keys/identity';
import { Settings } from '../storage/settings';
import { VaultStore } from '../vault/server/store';
import { VaultServer } from '../vault/server/vault-server';
import type { State } from './state/state';
import { loadSigningKey, SigningKey } from './state/token-key';

export interface ServiceOptions {
  env: Environment;
  clock: Clock;
  log: Log;
  mode: 'full' | 'pairing';
  /** This machine's keys. A blind gateway, which cannot decrypt the vault, has none. */
  local?: Identity;
  sshTimeoutMs?: number;
}

export type Services = Awaited<ReturnType<typeof openServices>>;

/**
 * Builds the gateway's services (membership, vault, fleet and broker) on an open state. It opens no listener.
 */
export async function openServices(
  state: State,
  { env, clock, log, mode, local, sshTimeoutMs }: ServiceOptions,
) {
  const { database, secrets } = state;
  const settings = await Settings.load(database);
  const tokens = new Tokens(await loadSigningKey(secrets, settings, env), clock);
  const base = {
    database,
    clock,
    log,
    settings,
    tokens,
    audit: new Audit(database, clock),
    devices: await Devices.load(database, clock),
  };
  const invites = await Invites.load(base);
  const vault = new VaultServer(await VaultStore.load(database, settings.current.ownerKey), {
    ...base,
    invites,
    local,
    enabled: mode === 'full',
  });
  const broker = new Broker({ ...base, vault, env });
  const presence = new Presence();
  const clones = new Clones(clock);
  const sessions = new Sessions(await SessionHistory.load(database, clock), {
    ...base,
    presence,
    clones,
    owner: () => vault.owner,
  });
  const requests = await Requests.load(database, clock);
  const nodes = new Nodes(new NodeStore(state.nodeStorage), base);
  const parts = { ...base, vault, invites, requests, nodes };
  const admission = new Admission(parts);
  const revocation = new Revocation(parts);
  const signingKey = new SigningKey({ ...parts, secrets, revocation, env });
  const sshProof = new SshProof({ ...parts, admission, ssh: sshProbe({ env, timeoutMs: sshTimeoutMs }) });
  requests.opened.on((request) => void sshProof.consider(request));

  clones.found.on((deviceId) => {
    const subject = { id: deviceId, name: base.devices.get(deviceId)?.displayName };
    database
      .write((tx) => base.audit.record(tx, gatewayActor('connection'), 'device.cloned', subject))
      .catch((error) => log.warn(`A cloned device was not recorded: ${messageOf(error)}`));
  });

  const close = async () => {
    requests.close();
    sessions.close();
    await Promise.all([nodes.stop(), sessions.history.close(), base.devices.close(), broker.close()]);
  };
  try {
    await nodes.store.open();
    await signingKey.settle();
    if (local) await enrol({ ...parts, admission }, local);
  } catch (error) {
    await close();
    throw error;
  }
  return {
    ...parts,
    state,
    mode,
    admission,
    revocation,
    signingKey,
    broker,
    presence,
    clones,
    sessions,
    close,
    credentials: new Credentials(tokens, base.devices, clock),
    deviceGrant: new DeviceGrant({ ...parts, admission }),
    passkeys: new Passkeys(base),
    nonces: new Nonces(clock),
    invocations: new Invocations(parts),
    sharedToken: env.CLAWDIA_GATEWAY_TOKEN || undefined,
    sharedTokenGuesses: new Guesses(clock, 'tokens'),
  };
}

/**
 * Admits this machine as a member with admin rights, unless it is one. On the first run it becomes the owner.
 */
async function enrol(
  { devices, settings, admission }: { devices: Devices; settings: Settings; admission: Admission },
  local: Identity,
) {
  const rights: Rights = { roles: ['node', 'operator'], scopes: ['operator.admin'] };
  const { deviceId, publicKey, ageRecipient } = local;
  if (settings.current.ownerKey && covers(rightsOf(devices.get(deviceId)), rights)) return;
  const labels = {
    displayName: label(hostname()),
    platform: process.platform,
    version: VERSION,
    clientId: 'node-host',
    clientMode: 'node',
  };
  await admission.admit(gatewayActor('first run'), async (tx) => {
    if (!settings.current.ownerKey) await settings.change(tx, { ownerKey: publicKey });
    return {
      applicant: { deviceId, publicKey, ageRecipient, ...labels },
      rights,
      surface: AGENT_SURFACE,
      access: NO_ACCESS,
      via: 'local',
    };
  });
}
