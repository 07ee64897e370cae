import { Alarm, type Cancel } from '../platform/clock';
import { BROADCASTS, type Broadcast } from '../protocol/wire/events';
import type { Hub } from './hub';
import { deviceRequestOnWire, nodeRequestOnWire } from './views/wire-records';

type Parts = Pick<
  Hub,
  | 'audit'
  | 'broker'
  | 'clock'
  | 'devices'
  | 'invites'
  | 'network'
  | 'nodes'
  | 'peers'
  | 'presence'
  | 'requests'
  | 'sessions'
  | 'settings'
  | 'tunnels'
  | 'clones'
  | 'vault'
>;

export const EVENT_NAMES = [
  ...Object.keys(BROADCASTS),
  'connect.challenge',
  'tick',
  'shutdown',
  'node.invoke.request',
  'node.invoke.cancel',
  'session.stdout',
  'session.stderr',
  'session.exit',
];

/** Forwards the services' change signals to connected sockets as protocol events. */
export function announceEvents(hub: Parts): Cancel {
  const { peers, clock, requests, nodes, devices, presence, vault } = hub;
  const send = (event: Broadcast, payload: unknown = {}) =>
    peers.toOperators(BROADCASTS[event], event, payload);
  const alarms: Alarm[] = [];
  /** Coalesces the changes within `ms` into one event, which only tells clients to fetch again. */
  const gathered = (ms: number, action: () => void) => {
    const alarm = new Alarm(clock, action);
    alarms.push(alarm);
    return () => alarm.within(ms);
  };

  requests.opened.on((request) => send('device.pair.requested', deviceRequestOnWire(hub, request)));
  requests.decided.on(({ requestId, applicant: { deviceId }, state }) => {
    const silent = (state === 'approved' && devices.get(deviceId)?.approvedVia === 'ssh') || undefined;
    send('device.pair.resolved', {
      requestId,
      deviceId,
      decision: onTheWire(state),
      silent,
      ts: clock.now(),
    });
  });
  nodes.rules.requested.on((request) => send('node.pair.requested', nodeRequestOnWire(request)));
  nodes.rules.resolved.on(({ token, decision, ...ids }) => {
    const payload = { ...ids, decision: onTheWire(decision), ts: clock.now() };
    send('node.pair.resolved', payload);
    peers.toNodes('node.pair.resolved', { ...payload, token }, ids.nodeId);
  });

  const pairingChanged = gathered(20, () => send('device.pair.changed'));
  for (const signal of [devices.changed, requests.noted, nodes.store.changed]) signal.on(pairingChanged);
  const devicesChanged = gathered(100, () => send('devices.changed'));
  for (const signal of [devices.changed, presence.changed, hub.tunnels.changed]) signal.on(devicesChanged);
  presence.beat.on(gathered(5000, () => send('devices.changed')));
  hub.clones.found.on((deviceId) => {
    send('device.cloned', { deviceId });
    peers.toNodes('device.cloned', { deviceId }, deviceId);
    devicesChanged();
  });
  hub.invites.changed.on(() => send('invites.changed'));
  hub.network.changed.on(() => {
    send('settings.changed');
    send('gateway.whereabouts', hub.network.whereabouts);
    peers.toNodes('gateway.whereabouts', hub.network.whereabouts);
  });
  hub.settings.changed.on(() => send('settings.changed'));
  hub.sessions.history.changed.on(gathered(100, () => send('sessions.changed')));
  hub.audit.recorded.on(gathered(100, () => send('audit.changed')));
  hub.broker.log.saved.on(gathered(2000, () => send('broker.used')));
  vault.fetched.on(gathered(2000, () => send('vault.read')));
  vault.progress.on((progress) => send('vault.progress', progress));
  vault.store.changed.on(() => send('vault.changed'));
  vault.store.changed.on(gathered(500, () => peers.toNodes('vault.changed', {})));
  return () => {
    for (const alarm of alarms) alarm.stop();
  };
}

/** The protocol has no `replaced` decision, so a replaced request is announced as rejected. */
function onTheWire(decision: string): string {
  return decision === 'replaced' ? 'rejected' : decision;
}
