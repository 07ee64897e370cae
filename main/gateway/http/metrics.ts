import { authorise } from '../calls/authorise';
import type { Hub } from '../hub';
import { type App, callerOf } from './exchange';

type Parts = Pick<
  Hub,
  'devices' | 'invites' | 'nodes' | 'peers' | 'presence' | 'requests' | 'sessions' | 'startedAtMs' | 'vault'
>;

function gauges({
  devices,
  presence,
  requests,
  nodes,
  invites,
  sessions,
  peers,
  vault,
  startedAtMs,
}: Parts): [string, string, number][] {
  return [
    ['clawdia_devices_paired', 'Devices that are members.', devices.members().length],
    ['clawdia_devices_connected', 'Members with an open socket.', presence.connected],
    ['clawdia_requests_pending', 'Devices waiting for approval.', requests.pending().length],
    ['clawdia_invites_open', 'Invites and sign-in links that can still be used.', invites.open().length],
    ['clawdia_node_store_damaged', '1 while the node.pair store is damaged.', nodes.store.fault ? 1 : 0],
    ['clawdia_sessions_running', 'Sessions under way.', sessions.running],
    ['clawdia_sockets_open', 'Open WebSockets.', peers.size],
    [
      'clawdia_sockets_unauthenticated',
      'Connections that have shown no credential.',
      peers.unauthenticated.size,
    ],
    ['clawdia_vault_records', 'Records in the vault log.', vault.store.state.head.seq],
    [
      'clawdia_vault_rekey_due',
      'Revoked recipients and restored collections that wait for a re-key.',
      vault.cutOff().length + vault.restored().length,
    ],
    ['process_resident_memory_bytes', 'Resident memory.', process.memoryUsage.rss()],
    ['process_start_time_seconds', 'When the gateway started.', Math.floor(startedAtMs / 1000)],
  ];
}

/** Serves `/metrics` in Prometheus's text format. No metric names a device or a secret. */
export function metricsRoute(app: App, hub: Parts): void {
  app.get('/metrics', async (c) => {
    authorise(await callerOf(c), ['operator.read']);
    const metric = (type: string, name: string, help: string, value: number) =>
      `# HELP ${name} ${help}\n# TYPE ${name} ${type}\n${name} ${value}\n`;
    const { user, system } = process.cpuUsage();
    const lines = [
      ...gauges(hub).map((gauge) => metric('gauge', ...gauge)),
      metric('counter', 'process_cpu_seconds_total', 'CPU time used.', (user + system) / 1e6),
    ];
    return c.body(lines.join(''), 200, { 'content-type': 'text/plain; version=0.0.4; charset=utf-8' });
  });
}
