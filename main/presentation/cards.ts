import type { Card } from '../protocol/records/views';
import { shortId, timeAgo } from '../protocol/text/text';

export function describeNamesake({ displayName, namesake }: Card, now: number): string | undefined {
  if (!namesake) return undefined;
  const { deviceId, connected, lastSeenAtMs, needed } = namesake;
  if (needed) return `An owner, or the gateway’s own machine, is called ${displayName} too.`;
  const seen = connected
    ? 'connected now'
    : lastSeenAtMs
      ? `last seen ${timeAgo(lastSeenAtMs, now)}`
      : 'never seen';
  return `Another machine is called ${displayName} already (${shortId(deviceId)}, ${seen}).`;
}
