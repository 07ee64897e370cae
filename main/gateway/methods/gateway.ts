import * as z from 'zod';
import type { gatewayContracts } from '../../protocol/methods/gateway';
import { allows } from '../../protocol/records/scopes';
import {
  DEFAULT_GATEWAY_SETTINGS,
  type GatewaySettings,
  gatewaySettingFields,
} from '../../protocol/records/settings';
import type { GatewayStatus } from '../../protocol/records/views';
import { clonedFault, suspendedFault } from '../../protocol/records/warnings';
import { VERSION } from '../../protocol/version';
import { FEATURES } from '../../protocol/wire/features';
import { isSetUp } from '../../vault/state';
import { authorise } from '../calls/authorise';
import type { Handlers } from '../calls/method';
import type { Hub } from '../hub';
import { changeSettings } from '../settings';
import { sharedNames } from '../views/cards';

type Parts = Pick<
  Hub,
  | 'audit'
  | 'clock'
  | 'database'
  | 'devices'
  | 'instance'
  | 'mode'
  | 'network'
  | 'nodes'
  | 'presence'
  | 'settings'
  | 'signingKey'
  | 'state'
  | 'tokens'
  | 'clones'
  | 'vault'
>;

function settingsOf({ settings, network }: Pick<Hub, 'network' | 'settings'>): GatewaySettings {
  return z
    .object(gatewaySettingFields)
    .parse({ ...DEFAULT_GATEWAY_SETTINGS, ...settings.current, network: network.view().listening });
}

function faultsOf({
  nodes,
  network,
  vault,
  clones,
  devices,
}: Pick<Hub, 'devices' | 'network' | 'nodes' | 'clones' | 'vault'>): GatewayStatus['faults'] {
  const cloned = clones.all().flatMap((deviceId) => devices.member(deviceId)?.displayName ?? []);
  const faults: GatewayStatus['faults'] = [
    ...[nodes.store.fault, network.fault].flatMap((fault) => (fault ? [fault.toBody().error] : [])),
    ...cloned.slice(0, 5).map(clonedFault),
    ...devices
      .members()
      .filter(({ suspended }) => suspended && !suspended.with)
      .slice(0, 5)
      .map(suspendedFault),
  ];
  if (!vault.rekeyDue) return faults;
  const why =
    vault.cutOff().length > 0
      ? 'a revoked device’s key still opens the vault'
      : 'the vault was restored from a backup';
  return [
    ...faults,
    {
      code: 'VAULT_REKEY_DUE',
      message: `A re-key is due: ${why}.`,
      hint: 'An owner re-keys in the app, or with `clawdia vault rekey`.',
    },
  ];
}

export const gatewayMethods: Handlers<typeof gatewayContracts, Parts> = {
  health: (_, { hub }) => ({ ok: true, ts: hub.clock.now() }),

  'gateway.status': (_, { hub, caller }): GatewayStatus => ({
    product: 'clawdia',
    version: VERSION,
    scopes: caller.scopes,
    pairingPaused: hub.settings.current.pairingPaused,
    faults: faultsOf(hub),
    clawdia: {
      mode: hub.mode,
      now: hub.clock.now(),
      url: hub.network.loopbackUrl,
      network: hub.network.view(),
      instance: hub.instance,
      features: FEATURES,
      database: hub.database.engine.kind,
      ownerKey: hub.settings.current.ownerKey,
      ownerAtHand: hub.vault.owner !== undefined,
      vaultSetUp: isSetUp(hub.vault.store.state),
      paired: hub.devices.members().length,
      connected: hub.presence.connected,
      browsers: hub.devices.members().filter(({ kind }) => kind === 'browser').length,
      callerId: caller.deviceId,
      sharedNames: sharedNames(hub.devices.members()),
      reusedNames: sharedNames(hub.devices.all()),
    },
  }),

  'gateway.rotateKey': async (_, { hub, caller }) => {
    await hub.signingKey.rotate(caller);
    return { rotatedAtMs: hub.clock.now() };
  },

  'gateway.backup': async ({ path }, { hub, caller }) => {
    const { writeBackup } = await import('../state/backup');
    const { vault, tokens, nodes } = hub;
    const source = {
      ...hub,
      vaultState: vault.store.state,
      signingKey: tokens.exportKey(),
      nodes: () => nodes.store.tables,
    };
    return writeBackup(source, caller, path);
  },

  'settings.get': (_, { hub }) => settingsOf(hub),

  'settings.set': async (changes, { hub, caller, requirePasskey }) => {
    const { pairingPaused: _anyApprover, ...rest } = changes;
    if (Object.keys(rest).length > 0) authorise(caller, ['operator.admin']);
    if (changes.pairingPaused === false && !allows(caller.scopes, 'operator.admin')) await requirePasskey();
    await changeSettings(hub, caller, changes);
    return changes;
  },

  'audit.list': async (query, { hub }) => ({ entries: await hub.audit.list(query) }),
};
