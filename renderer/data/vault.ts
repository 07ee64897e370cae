import { useMemo } from 'react';
import { asSeen } from '../../main/protocol/records/access';
import { withoutHalves } from '../../main/protocol/records/halves';
import type { EntryName } from '../host/host';
import { useHost } from '../host/host';
import { useInbox, useLive, useMethod } from './queries';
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

/** Who can read and use one secret or, with none, each protected or bound one. Only an owner can tell. */
export function useStandings(secret?: EntryName) {
  const [owner, { has }] = [useOwner(), useViewer()];
  const params = { secret: secret && { collection: secret.collection, name: secret.name } };
  return useLive('use.standings', params, async () => (await owner?.('use.standings', params)) ?? [], {
    enabled: owner !== undefined && has('use'),
  }).data;
}

const NONE: string[] = [];

/** The collections that have a protected half. The screens show the two as one. */
export function useJoined(): string[] {
  return useInbox().data?.joined ?? NONE;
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
  const joined = useJoined();
  const access = useMemo(() => {
    if (!data) return undefined;
    const active = data.recipients.filter((row) => !row.revoked_at);
    const readers = new Map(active.map((row) => [row.device_id, row]));
    const users = new Map(data.users.map(({ deviceId, use }) => [deviceId, use]));
    const named = active.flatMap((row) => (row.device_id ? { ...row, deviceId: row.device_id } : []));
    // A joined half is shown by itself only while a machine that is no owner reads it.
    const isRead = (name: string) => named.some((row) => !row.owner && row.collections.includes(name));
    // A recovery key reads every collection.
    const all = active.find(({ kind }) => kind === 'recovery')?.collections ?? [];
    const wholes = withoutHalves(all, joined);
    const of = (deviceId: string) => ({
      collections: readers.get(deviceId)?.collections ?? [],
      use: users.get(deviceId),
    });
    return {
      ...data,
      active,
      collections: all.filter((name) => wholes.includes(name) || isRead(name)),
      of: (deviceId: string) => {
        const seen = asSeen(of(deviceId), joined);
        return {
          recipient: readers.get(deviceId),
          ...seen,
          use: [...seen.use, ...(users.get(deviceId) ?? [])],
        };
      },
      readersOf: (collection: string) => named.filter((row) => row.collections.includes(collection)),
      usersOf: (collection: string) =>
        data.users.filter(({ deviceId }) => asSeen(of(deviceId), joined).use.includes(collection)),
    };
  }, [data, joined]);
  return { access, error };
}
