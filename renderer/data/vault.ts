import { useMemo } from 'react';
import { useHost } from '../host/host';
import { useLive, useMethod } from './queries';
import { useViewer } from './viewer';

/** The secrets' names. The data is null for a browser that has no key. */
export function useOverview() {
  const host = useHost();
  return useLive('vault.overview', {}, async () => (await host.vaultOverview()) ?? null, {
    enabled: useViewer().hasVault,
  });
}

/** Returns the app's IPC channels if this machine is an owner, and so can change the vault. */
export function useOwner() {
  const { app } = useHost();
  return useOverview().data?.isOwner ? app : undefined;
}

export function useExposed() {
  return useMethod('vault.exposed', {}, { enabled: useViewer().hasVault }).data?.secrets;
}

export function useBindings() {
  const [owner, { has }] = [useOwner(), useViewer()];
  return useLive('use.bindings', {}, async () => (await owner?.('use.bindings', {})) ?? [], {
    enabled: owner !== undefined && has('use'),
  }).data;
}

/** For how long each collection's readers may work from a copy. */
export function useOfflineTimes() {
  const [owner, { has }] = [useOwner(), useViewer()];
  const { data } = useLive(
    'vault.offlineTimes',
    {},
    async () => (await owner?.('vault.offlineTimes', {})) ?? [],
    {
      enabled: owner !== undefined && has('offline'),
    },
  );
  return useMemo(() => data && new Map(data), [data]);
}

/**
 * Loads who can read or use each collection. If this machine has its own keys, read access comes from the
 * signed log.
 */
export function useAccess() {
  const { data, error } = useMethod('vault.recipients', {}, { enabled: useViewer().hasVault });
  const access = useMemo(() => {
    if (!data) return undefined;
    const active = data.recipients.filter((row) => !row.revoked_at);
    const readers = new Map(active.map((row) => [row.device_id, row]));
    const users = new Map(data.users.map(({ deviceId, use }) => [deviceId, use]));
    const named = active.flatMap((row) => (row.device_id ? { ...row, deviceId: row.device_id } : []));
    return {
      ...data,
      active,
      // A recovery key reads every collection.
      collections: active.find(({ kind }) => kind === 'recovery')?.collections ?? [],
      of: (deviceId: string) => ({
        recipient: readers.get(deviceId),
        collections: readers.get(deviceId)?.collections ?? [],
        use: users.get(deviceId) ?? [],
      }),
      readersOf: (collection: string) => named.filter((row) => row.collections.includes(collection)),
      usersOf: (collection: string) => data.users.filter(({ use }) => use.includes(collection)),
    };
  }, [data]);
  return { access, error };
}
