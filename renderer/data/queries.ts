// What the screens load, and which events make each of those stale.
import { keepPreviousData, type Query, QueryClient, useQuery } from '@tanstack/react-query';
import { useEffect } from 'react';
import type { WindowMethod } from '../../main/desktop/ipc/window-methods';
import { ClawdiaError } from '../../main/protocol/errors';
import type { ParamsOf } from '../../main/protocol/methods/table';
import { type Broadcast, PAIRING_EVENTS } from '../../main/protocol/wire/events';
import { type Listener, useHost } from '../host/host';

/**
 * `presence` is an OpenClaw event. The app emits `relist` on a timer, for gateways that send no event when a
 * request expires.
 */
type EventName = Broadcast | 'presence' | 'relist' | 'app.changed';

const DEVICES = ['devices.changed', 'vault.changed', 'presence', 'relist', ...PAIRING_EVENTS] as const;
const VAULT = ['vault.changed'] as const;
const READERS = ['vault.changed', 'device.pair.changed'] as const;

const OF_GATEWAY = {
  'gateway.status': ['settings.changed', 'devices.changed', ...READERS],
  'requests.list': ['vault.changed', 'relist', ...PAIRING_EVENTS],
  'devices.page': DEVICES,
  'devices.find': DEVICES,
  'invites.list': ['invites.changed'],
  'invites.outcome': ['invites.changed', ...READERS],
  'settings.get': ['settings.changed'],
  'audit.list': ['audit.changed'],
  'vault.recipients': READERS,
  'vault.exposed': READERS,
  'vault.accessLog': ['vault.read'],
  'vault.fetchedBy': ['vault.read'],
  'broker.log': ['broker.used'],
  'broker.hours': ['broker.used'],
  'sessions.plan': ['devices.changed'],
  'sessions.list': ['sessions.changed'],
  'sessions.get': [],
  'sessions.output': ['sessions.changed'],
  'vault.overview': VAULT,
  'vault.offlineTimes': VAULT,
  'vault.checkWords': ['device.pair.changed'],
  'access.plan': [],
  'import.preview': VAULT,
  'use.bindings': VAULT,
  'use.protectable': VAULT,
  'use.standings': READERS,
  'browser.vault': ['devices.changed'],
  'browser.passkey': ['devices.changed'],
} satisfies Record<string, readonly EventName[]>;

const OF_APP = {
  'app.state': ['app.changed'],
  'app.settings': ['app.changed'],
  'ssh.hosts': [],
  'join.nearby': [],
} satisfies Record<string, readonly EventName[]>;

const STALE_AFTER = new Map<unknown, readonly string[]>(Object.entries({ ...OF_GATEWAY, ...OF_APP }));
/** The query scope for data that belongs to the app and not to one gateway. */
export const APP = 'app';

// The gateway may be on this machine, so queries run even when the system reports being offline.
export const queryClient = new QueryClient({
  defaultOptions: {
    queries: { networkMode: 'always', retry: false, refetchOnWindowFocus: false, gcTime: 60_000 },
    mutations: { networkMode: 'always', gcTime: 0 },
  },
});

const due = new WeakSet<Query>();

/**
 * Refetches a query. A fetch in flight may have missed the change, so exactly one more is queued behind it,
 * however many events arrive.
 */
function refresh(query: Query): void {
  if (due.has(query)) return;
  const { promise, queryKey, state } = query;
  if (state.fetchStatus !== 'fetching' || !promise) {
    void queryClient.invalidateQueries({ queryKey, exact: true });
    return;
  }
  due.add(query);
  const again = () => setTimeout(() => due.delete(query) && refresh(query));
  promise.then(again, again);
}

/** Keeps the queries of one gateway, or of the app, up to date. */
export function useRefreshing(scope: string, listen: (listener: Listener) => () => void): void {
  useEffect(
    () =>
      listen((event) => {
        for (const query of queryClient.getQueryCache().findAll({ queryKey: [scope] }))
          if (STALE_AFTER.get(query.queryKey[1])?.includes(event)) refresh(query);
      }),
    [scope, listen],
  );
}

interface Options {
  enabled?: boolean;
  /** Show the last answer until the one for new parameters has come, as a search does. */
  keep?: boolean;
  /** Never show an answer from an earlier visit. */
  fresh?: boolean;
  everyMs?: number;
}

function useScoped<T>(
  queryKey: unknown[],
  load: () => Promise<T>,
  { enabled, keep, fresh, everyMs }: Options = {},
) {
  const { data, error, refetch } = useQuery({
    queryKey,
    queryFn: () => load(),
    enabled,
    refetchInterval: everyMs,
    placeholderData: keep ? keepPreviousData : undefined,
    ...(fresh && { gcTime: 0 }),
  });
  return { data, error: error ? ClawdiaError.from(error) : undefined, reload: refetch };
}

/** A query on the chosen gateway that refreshes on its events. `params` must hold all that `load` uses. */
export function useLive<T>(
  name: keyof typeof OF_GATEWAY,
  params: object,
  load: () => Promise<T>,
  options?: Options,
) {
  return useScoped([useHost().id, name, params], load, options);
}

export function useOfApp<T>(name: keyof typeof OF_APP, load: () => Promise<T>, options?: Options) {
  return useScoped([APP, name], load, options);
}

export function useMethod<Name extends keyof typeof OF_GATEWAY & WindowMethod>(
  name: Name,
  params: ParamsOf<Name>,
  options?: Options,
) {
  const host = useHost();
  return useLive(name, params, () => host.call(name, params), options);
}

/** The waiting requests, with how far the gateway's clock is ahead of this one. */
export function useInbox() {
  const host = useHost();
  return useLive('requests.list', {}, async () => {
    const inbox = await host.call('requests.list', {});
    return { ...inbox, skew: inbox.now - Date.now() };
  });
}
