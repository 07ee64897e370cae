import type { DeviceRow } from './views';

type Listed = Pick<
  DeviceRow,
  'deviceId' | 'displayName' | 'platform' | 'remoteIp' | 'local' | 'connected' | 'approvedAtMs'
> & { tags?: string[] };

function matches({ displayName, deviceId, platform, remoteIp, tags = [] }: Listed, search: string): boolean {
  return [displayName, deviceId, platform, remoteIp, ...tags].some((field) =>
    field?.toLowerCase().includes(search),
  );
}

/** Filters and pages devices. The gateway's own machine is first, then online ones; ties go newest first. */
export function pageOf<Row extends Listed>(all: Row[], { search = '', offset = 0, limit = 50 }) {
  const found = all.filter((row) => !search || matches(row, search.toLowerCase()));
  found.sort(
    (a, b) =>
      Number(b.local) - Number(a.local) ||
      Number(b.connected) - Number(a.connected) ||
      (b.approvedAtMs ?? 0) - (a.approvedAtMs ?? 0),
  );
  return { rows: found.slice(offset, offset + limit), total: found.length };
}
